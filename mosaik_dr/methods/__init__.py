"""Coordination methods. Each takes a planning problem and returns a plan."""

from importlib import import_module
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from mosaik_dr.methods.base import Method

METHODS = {
    "thermostat": "No demand response: thermostats, charging on arrival, appliances as their window opens",
    "selfish": "Each home minimises its own bill and discomfort",
    "coordinated": "Homes answer in turns to prices per bus and phase that keep the network's limits",
}


def load_method(name: str) -> "Method":
    """A method is the function ``plan`` of the module with its name."""
    return cast("Method", import_module(f"{__name__}.{name.replace('-', '_')}").plan)
