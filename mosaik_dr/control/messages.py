"""What the controller hears from the homes, and what it says."""

from collections.abc import Mapping
from typing import NamedTuple

from mosaik_dr.core.arrays import Complexes, Floats, Ints
from mosaik_dr.devices.fleet import Tables


class HomeStates(NamedTuple):
    """Each device's state at the end of a step, and each home's power (home,) during it."""

    state: Tables
    load_kva: Complexes


class Orders(NamedTuple):
    """Set-points (device, slot) by device name, for the slots between ``edges``, which count steps."""

    edges: Ints
    setpoint_kw: Mapping[str, Floats]


class Issue(NamedTuple):
    """The record of one attempt to plan. Arrays are per slot; after a failure they are empty."""

    edges: Ints
    feeder_kw: Floats
    prices: Mapping[str, Floats]
    rounds: list[dict[str, float]]
    converged: bool
    seconds: float
    failure: str | None
    purchase_kw: Floats | None
    """(step,) The day's purchase, if this is its day-ahead plan."""
    memory: Mapping[str, Floats]
