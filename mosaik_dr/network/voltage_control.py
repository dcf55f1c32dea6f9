"""Generators that hold their bus's voltage, by Newton's method around an engine that knows constant power only."""

import numpy as np

from mosaik_dr.core.arrays import Complexes, Floats, Ints
from mosaik_dr.network.circuit import TO_SEQUENCES
from mosaik_dr.network.engine import Engine
from mosaik_dr.network.flow import Flow

_TOLERANCE_PU = 1e-7
_MOST_ITERATIONS = 20
_PROBE_SHARE = 1e-3  # of the net's power; far above the engine's rounding


def positive_sequence_pu(flow: Flow) -> Complexes:
    """(bus,)"""
    return np.asarray((flow.voltage_pu @ TO_SEQUENCES)[:, 1])


def solve_holding(engine: Engine, load_kva: Complexes, buses: Ints, wanted_pu: Floats) -> tuple[Flow | None, Floats]:
    """The flow with the wanted voltages at these bus positions, and the balanced kvar fed in at each for it."""

    def attempt(q_kvar: Floats) -> tuple[Flow | None, Floats]:
        total_kva = load_kva.copy()
        np.subtract.at(total_kva, buses, 1j * q_kvar[:, None] / 3)
        flow = engine.solve(total_kva)
        return flow, np.full(len(buses), np.nan) if flow is None else np.abs(positive_sequence_pu(flow)[buses])

    q_kvar, probe_kvar = np.zeros(len(buses)), max(_PROBE_SHARE * np.abs(load_kva).sum(), 1.0)
    for _ in range(_MOST_ITERATIONS):
        flow, vm_pu = attempt(q_kvar)
        if flow is None or np.abs(vm_pu - wanted_pu).max() < _TOLERANCE_PU:
            return flow, q_kvar
        gain = np.column_stack([attempt(q_kvar + probe)[1] - vm_pu for probe in probe_kvar * np.eye(len(buses))])
        if not np.isfinite(gain).all():
            break
        q_kvar = q_kvar + probe_kvar * np.linalg.lstsq(gain, wanted_pu - vm_pu, rcond=1e-8)[0]
    return None, q_kvar
