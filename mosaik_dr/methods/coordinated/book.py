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
FINE_PROBES_KW = np.array([-15.0, -7.0, -4.0, -2.4, -1.2, -0.4, -0.08, 0.0, 0.08, 0.4, 1.2, 2.4, 4.0, 7.0, 15.0])
_REACH_KW = 10.0  # limits that are further away than this are left out of a quote
_PROBE_KVAR = 0.01
_WALL_DOUBLES_KW = 10.0  # the wall steepens, so that a breach that cannot be avoided is spread thin


class Penalty(NamedTuple):
    """Prices per kWh: the rise per kW past the onset, the most that it reaches, and the wall."""

    stiffness: float
    most: float
    wall: float


class Book(NamedTuple):
    """Arrays are (slot,), (slot, monitor) or (home, slot); the sparse matrices are compressed by home."""

    supply: Table
    load_kw: Floats
    offset_kw: Floats
    """(slot, scenario): the feeder's load in each scenario, less the planned one."""
    weight: Floats
    spread_kw: Floats
    import_multiplier: Floats
    watched: Complexes
    low: Floats
    high: Floats
    multiplier: Floats
    slack_kw: Floats
    marginal: Complexes
    monitor_start: Ints
    monitor: Ints
    sensitivity: Complexes
    sensitivity_size: Floats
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
    beyond_kw = max(excess_kw, 0.0)
    wall = penalty.wall * beyond_kw * (1 + beyond_kw * (1 / _WALL_DOUBLES_KW))
    return capped * (2 * price - capped) * (0.5 / penalty.stiffness) + wall


@kernel
def _size(phasor: complex) -> float:
    return float(np.sqrt(phasor.real**2 + phasor.imag**2))


@kernel
def _add_costs(book: Book, home: int, t: int, kw: Floats, kvar: Floats, reach_kva: float, costs: Floats) -> None:
    """Fill ``costs`` with the hourly cost after each change of this home's power, up to a constant."""
    slot: Any = book.supply[t]
    penalty, marginal = book.penalty, book.marginal[home, t]
    for k in range(len(kw)):
        load_kw = book.load_kw[t] + marginal.real * kw[k] + marginal.imag * kvar[k]
        load_kw += book.own_curvature[home] * kw[k] ** 2 / 2
        costs[k] = 0.0
        for s in range(len(book.weight)):
            drawn_kw = load_kw + book.offset_kw[t, s]
            cost = supply_cost_per_hour(slot, drawn_kw, book.spread_kw[t])
            if np.isfinite(slot.limit_kw):
                cost += _limit_cost(penalty, book.import_multiplier[t], drawn_kw - slot.limit_kw)
            costs[k] += book.weight[s] * cost
    for at in range(book.monitor_start[home], book.monitor_start[home + 1]):
        m = book.monitor[at]
        if book.slack_kw[t, m] < reach_kva * book.sensitivity_size[at]:
            now, gain = book.watched[t, m], book.sensitivity[at]
            low, high, multiplier = book.low[t, m], book.high[t, m], book.multiplier[t, m]
            for k in range(len(kw)):
                real = now.real + gain.real * kw[k] + gain.imag * kvar[k]
                imag = now.imag + gain.imag * kw[k] - gain.real * kvar[k]
                size = np.sqrt(real * real + imag * imag)
                costs[k] += _limit_cost(penalty, multiplier, max(low - size, size - high))


@kernel
def _slack_kw(penalty: Penalty, watched: complex, low: float, high: float, multiplier: float) -> float:
    """How far a watched phasor is from costing anything."""
    size = _size(watched)
    return min(size - low, high - size) - ONSET_KW - multiplier / penalty.stiffness


@kernel
def measure_slack(book: Book) -> None:
    for t in range(book.watched.shape[0]):
        for m in range(book.watched.shape[1]):
            book.slack_kw[t, m] = _slack_kw(
                book.penalty, book.watched[t, m], book.low[t, m], book.high[t, m], book.multiplier[t, m]
            )


@kernel
def quote(book: Book, homes: Ints, probes_kw: Floats) -> tuple[Floats, Floats]:
    """Each home's prices per kWh between the probes (home, slot, piece), made convex, and per kvarh."""
    slots, pieces = len(book.load_kw), len(probes_kw) - 1
    per_kwh, per_kvarh = np.empty((len(homes), slots, pieces)), np.empty((len(homes), slots))
    kw, kvar, costs = np.zeros(pieces + 2), np.zeros(pieces + 2), np.zeros(pieces + 2)
    for k in range(pieces + 1):
        kw[k] = probes_kw[k]
    kvar[-1] = _PROBE_KVAR
    for t in range(slots):
        for i, home in enumerate(homes):
            _add_costs(book, home, t, kw, kvar, _REACH_KW, costs)
            price = -np.inf
            for k in range(pieces):
                price = max(price, (costs[k + 1] - costs[k]) / (kw[k + 1] - kw[k]))
                per_kwh[i, t, k] = price
            per_kvarh[i, t] = (costs[-1] - costs[pieces // 2]) / _PROBE_KVAR
    return per_kwh, per_kvarh


@kernel
def _enter(book: Book, home: int, t: int, change_kva: complex) -> None:
    marginal = book.marginal[home, t]
    book.load_kw[t] += marginal.real * change_kva.real + marginal.imag * change_kva.imag
    book.load_kw[t] += book.own_curvature[home] * change_kva.real**2 / 2
    for at in range(book.monitor_start[home], book.monitor_start[home + 1]):
        m = book.monitor[at]
        book.watched[t, m] += book.sensitivity[at] * change_kva.conjugate()
        book.slack_kw[t, m] = _slack_kw(
            book.penalty, book.watched[t, m], book.low[t, m], book.high[t, m], book.multiplier[t, m]
        )
    for at in range(book.neighbour_start[home], book.neighbour_start[home + 1]):
        book.marginal[book.neighbour[at], t] += book.curvature[at] * change_kva.real


@kernel
def weigh(book: Book, homes: Ints, change_kva: Complexes, own_gain: Floats) -> Floats:
    """Enter, one after another, the changes (home, slot) that gain; returns each gain, zero if refused."""
    gains, kw, kvar, costs = np.zeros(len(homes)), np.zeros(2), np.zeros(2), np.zeros(2)
    for i, home in enumerate(homes):
        gain = own_gain[i]
        for t, change in enumerate(change_kva[i]):
            if _size(change) > 1e-9:
                kw[1], kvar[1] = change.real, change.imag
                _add_costs(book, home, t, kw, kvar, _size(change), costs)
                gain -= book.supply[t].hours * (costs[1] - costs[0])
        if gain > 0:
            gains[i] = gain
            for t, change in enumerate(change_kva[i]):
                if _size(change) > 1e-9:
                    _enter(book, home, t, change)
    return gains
