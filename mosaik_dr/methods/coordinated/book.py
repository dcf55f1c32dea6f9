"""The operator's running account of a plan, and the kernels that price a home's change against it.

A limit costs an augmented Lagrangian that sets in a little before it, and a steep wall at it. Watched phasors
are in kW at the terminal that affects them most, so one price per kWh suits voltage, unbalance and current.
"""

from typing import Any, NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Complexes, Floats, Ints, Table, kernel
from mosaik_dr.market.supply import supply_cost_per_hour

ONSET_KW = 1.0
PROBES_KW = np.array([-15.0, -7.5, -3.5, -1.5, -0.5, 0.0, 0.5, 1.5, 3.5, 7.5, 15.0])
"""The changes of a home's power at which its cost is quoted."""
_REACH_KW = 15.0
_PROBE_KVAR = 0.01


class Penalty(NamedTuple):
    """Prices per kWh: the rise per kW past the onset, the most that it reaches, and the wall."""

    stiffness: float
    most: float
    wall: float


class Book(NamedTuple):
    """Arrays are (slot,), (slot, monitor) or (home, slot); the sparse matrices are compressed by home."""

    supply: Table
    load_kw: Floats
    spread_kw: Floats
    import_multiplier: Floats
    watched: Complexes
    low: Floats
    high: Floats
    multiplier: Floats
    marginal: Complexes
    monitor_start: Ints
    monitor: Ints
    sensitivity: Complexes
    neighbour_start: Ints
    neighbour: Ints
    curvature: Floats
    own_curvature: Floats
    penalty: Penalty


@kernel
def _limit_cost(penalty: Penalty, multiplier: float, excess_kw: float) -> float:
    """Per hour, up to a constant. Its slope is the multiplier plus stiffness × (excess + onset), within bounds."""
    price = max(multiplier + penalty.stiffness * (excess_kw + ONSET_KW), 0.0)
    capped = min(price, penalty.most)
    return capped * (2 * price - capped) / (2 * penalty.stiffness) + penalty.wall * max(excess_kw, 0.0)


@kernel
def _size(phasor: complex) -> float:
    return float(np.sqrt(phasor.real**2 + phasor.imag**2))


@kernel
def _add_costs(book: Book, home: int, t: int, changes_kva: Complexes, reach_kw: float, costs: Floats) -> None:
    """Fill ``costs`` with the hourly cost after each change of this home's power, up to a constant."""
    slot: Any = book.supply[t]
    penalty, marginal = book.penalty, book.marginal[home, t]
    for k, change in enumerate(changes_kva):
        load_kw = book.load_kw[t] + marginal.real * change.real + marginal.imag * change.imag
        load_kw += book.own_curvature[home] * change.real**2 / 2
        costs[k] = supply_cost_per_hour(slot, load_kw, book.spread_kw[t])
        if np.isfinite(slot.limit_kw):
            costs[k] += _limit_cost(penalty, book.import_multiplier[t], load_kw - slot.limit_kw)
    watched, low, high, multiplier = book.watched[t], book.low[t], book.high[t], book.multiplier[t]
    for at in range(book.monitor_start[home], book.monitor_start[home + 1]):
        m, gain = book.monitor[at], book.sensitivity[at]
        size = _size(watched[m])
        slack_kw = min(size - low[m], high[m] - size) - ONSET_KW - multiplier[m] / penalty.stiffness
        if slack_kw < 0 or slack_kw**2 < reach_kw**2 * (gain.real**2 + gain.imag**2):
            for k, change in enumerate(changes_kva):
                size = _size(watched[m] + gain * change.conjugate())
                costs[k] += _limit_cost(penalty, multiplier[m], max(low[m] - size, size - high[m]))


@kernel
def quote(book: Book, homes: Ints) -> tuple[Floats, Floats]:
    """Each home's prices per kWh between the probes (home, slot, piece), made convex, and per kvarh."""
    slots, pieces = len(book.load_kw), len(PROBES_KW) - 1
    per_kwh, per_kvarh = np.empty((len(homes), slots, pieces)), np.empty((len(homes), slots))
    changes_kva = np.append(PROBES_KW + 0j, 1j * _PROBE_KVAR)
    costs = np.empty(len(changes_kva))
    for i, home in enumerate(homes):
        for t in range(slots):
            _add_costs(book, home, t, changes_kva, _REACH_KW, costs)
            price = -np.inf
            for k in range(pieces):
                price = max(price, (costs[k + 1] - costs[k]) / (PROBES_KW[k + 1] - PROBES_KW[k]))
                per_kwh[i, t, k] = price
            per_kvarh[i, t] = (costs[-1] - costs[pieces // 2]) / _PROBE_KVAR
    return per_kwh, per_kvarh


@kernel
def _enter(book: Book, home: int, t: int, change_kva: complex) -> None:
    marginal = book.marginal[home, t]
    book.load_kw[t] += marginal.real * change_kva.real + marginal.imag * change_kva.imag
    book.load_kw[t] += book.own_curvature[home] * change_kva.real**2 / 2
    watched = book.watched[t]
    for at in range(book.monitor_start[home], book.monitor_start[home + 1]):
        watched[book.monitor[at]] += book.sensitivity[at] * change_kva.conjugate()
    for at in range(book.neighbour_start[home], book.neighbour_start[home + 1]):
        book.marginal[book.neighbour[at], t] += book.curvature[at] * change_kva.real


@kernel
def weigh(book: Book, homes: Ints, change_kva: Complexes, own_gain: Floats) -> Floats:
    """Enter, one after another, the changes (home, slot) that gain; returns each gain, zero if refused."""
    gains, pair, costs = own_gain.copy(), np.zeros(2, np.complex128), np.empty(2)
    for i, home in enumerate(homes):
        for t, change in enumerate(change_kva[i]):
            if _size(change) > 1e-9:
                pair[1] = change
                _add_costs(book, home, t, pair, _size(change), costs)
                gains[i] -= book.supply[t].hours * (costs[1] - costs[0])
        if gains[i] > 0:
            for t, change in enumerate(change_kva[i]):
                if _size(change) > 1e-9:
                    _enter(book, home, t, change)
    return np.maximum(gains, 0.0)
