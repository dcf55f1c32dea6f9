"""Which of the network's limits a flow breaks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Complexes, Floats
from mosaik_dr.network.feeder import Feeder
from mosaik_dr.network.flow import Flow
from mosaik_dr.network.phase_balance import DIFFERENCES, PAIRS
from mosaik_dr.network.settings import GridSettings

_ROUNDING = 1e-6  # a source that is set to the limit itself does not break it


class Breach(NamedTuple):
    """The worst place at which one kind of limit is broken."""

    kind: str
    place: str
    value: float
    limit: float
    count: int  # type: ignore[assignment]  # hides tuple.count
    """How many places break it; for voltage, each phase of a bus is one."""


def check_limits(feeder: Feeder, flow: Flow, settings: GridSettings) -> list[Breach]:
    def phase(at: int) -> str:
        return f"bus {feeder.buses[at // 3]} phase {'abc'[at % 3]}"

    def bus(at: int) -> str:
        return f"bus {feeder.buses[at]}"

    def branch(at: int) -> str:
        return f"{feeder.branches.at[at, 'element']} {feeder.branches.at[at, 'index']}"

    vm_pu, transformer_percent = flow.vm_pu.ravel(), flow.loading_percent * feeder.circuit.is_transformer
    return [
        *_worst("voltage_low", vm_pu, settings.v_min_pu, phase, sign=-1),
        *_worst("voltage_high", vm_pu, settings.v_max_pu, phase),
        *_worst("unbalance", flow.unbalance_percent, settings.max_unbalance_percent, bus),
        *_worst("line_loading", flow.loading_percent - transformer_percent, settings.max_loading_percent, branch),
        *_worst("transformer_loading", transformer_percent, settings.max_loading_percent, branch),
    ]


def check_phase_balance(load_kva: Complexes, settings: GridSettings) -> list[Breach]:
    """For the loads (bus, 3)."""
    if settings.max_phase_difference_kw is None:
        return []
    difference_kw = np.abs(DIFFERENCES @ load_kva.real.sum(axis=0))
    return _worst("phase_difference", difference_kw, settings.max_phase_difference_kw, lambda at: f"phases {PAIRS[at]}")


def _worst(kind: str, values: Floats, limit: float, place: Callable[[int], str], sign: int = 1) -> list[Breach]:
    excess = sign * (values - limit)
    count = int(np.count_nonzero(excess > _ROUNDING))
    if not count:
        return []
    at = int(excess.argmax())
    return [Breach(kind, place(at), float(values[at]), limit, count)]
