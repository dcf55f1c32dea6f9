"""One state, such as a temperature or a charge, steered by continuous controls at a convex quadratic cost.

Solved exactly by dynamic programming. The marginal cost of reaching each state is a rising polyline. A control
widens it, a cost on the state tilts it, and the state's bounds cut it. The way back reads off each control.
"""

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints, Table, kernel

STATE = -1
"""The last axis of a decision holds the controls' kW, and then the state."""
_X, _MARGINAL, _KW = range(3)  # the columns of a point


@kernel
def solve_chains(units: Table, slots: Table, controls: Table, rows: Ints, cost_per_kw: Floats) -> Floats:
    """The best decisions (row, slot, control + 1) for the controls' linear costs (row, slot, control).

    ``units`` (device,): ``start``, and ``end_price`` per unit of the last state.
    ``slots`` (device, slot): the next state is ``decay × state + drift`` plus the controls' gains. It costs
    ``weight × (state − ideal)²`` and lies from ``low`` to ``high``, or as near as it can get.
    ``controls`` (device, slot, control): ``most_kw``, ``gain`` and further ``price`` per kW, ``wear`` per kW².
    """
    _, count, kinds = controls.shape
    decisions = np.zeros((len(rows), count, kinds + 1))
    points, ends = np.empty((64 * count, 3)), np.zeros(count * kinds + 1, np.int64)
    line = np.empty((2 * count * (kinds + 1) + 4, 2))
    for i, row in enumerate(rows):
        line[0, _X], line[0, _MARGINAL], size = units[row].start, 0.0, 1
        for t in range(count):
            slot = slots[row, t]
            decay = max(slot.decay, 1e-6)
            for j in range(size):
                line[j, _X], line[j, _MARGINAL] = decay * line[j, _X] + slot.drift, line[j, _MARGINAL] / decay
            for k in range(kinds):
                control, stage = controls[row, t, k], t * kinds + k
                ends[stage + 1] = first = ends[stage]
                if control.most_kw > 0 and control.gain != 0:
                    if first + size + 2 > len(points):
                        points = np.concatenate((points, points))
                    cost = cost_per_kw[i, t, k] + control.price
                    _widen(line, size, control.most_kw, control.gain, cost, control.wear, points, first)
                    size += 2
                    ends[stage + 1] += size
                    for j in range(size):
                        line[j, _X], line[j, _MARGINAL] = points[first + j, _X], points[first + j, _MARGINAL]
            for j in range(size):
                line[j, _MARGINAL] += 2 * slot.weight * (line[j, _X] - slot.ideal)
            size = _cut(line, size, slot.low, slot.high)
        state = _read(line, 0, size, _MARGINAL, -units[row].end_price, _X)
        for t in range(count - 1, -1, -1):
            decisions[i, t, STATE] = state
            for k in range(kinds - 1, -1, -1):
                first, stop = ends[t * kinds + k], ends[t * kinds + k + 1]
                if stop > first:
                    decisions[i, t, k] = _read(points, first, stop, _X, state, _KW)
                    state -= controls[row, t, k].gain * decisions[i, t, k]
            state = (state - slots[row, t].drift) / max(slots[row, t].decay, 1e-6)
    return decisions


@kernel
def _read(points: Floats, first: int, stop: int, known: int, value: float, wanted: int) -> float:
    """One column where another, which rises, first reaches ``value``; constant beyond the ends."""
    at = first
    while at < stop and points[at, known] < value:
        at += 1
    if at in (first, stop):
        return float(points[min(at, stop - 1), wanted])
    share = (value - points[at - 1, known]) / (points[at, known] - points[at - 1, known])
    return float(points[at - 1, wanted] + share * (points[at, wanted] - points[at - 1, wanted]))


@kernel
def _widen(
    line: Floats, size: int, most_kw: float, gain: float, cost: float, wear: float, points: Floats, at: int
) -> None:
    """Write ``size + 2`` points from ``at`` on: at each marginal cost, the state plus what the control then adds."""
    from_kw, to_kw = (0.0, most_kw) if gain > 0 else (most_kw, 0.0)
    begins, ends = (cost + 2 * wear * from_kw) / gain, (cost + 2 * wear * to_kw) / gain
    passed = 0
    for j in range(size + 1):
        marginal = line[j, _MARGINAL] if j < size else np.inf
        while passed < 2 and marginal >= (ends if passed else begins):
            corner, kw = (ends, to_kw) if passed else (begins, from_kw)
            points[at, _X] = _read(line, max(j - 1, 0), min(j + 1, size), _MARGINAL, corner, _X) + gain * kw
            points[at, _MARGINAL], points[at, _KW] = corner, kw
            at, passed = at + 1, passed + 1
        if j < size:
            kw = to_kw if passed == 2 else from_kw
            if passed == 1:
                kw += (to_kw - from_kw) * (marginal - begins) / (ends - begins)
            points[at, _X], points[at, _MARGINAL], points[at, _KW] = line[j, _X] + gain * kw, marginal, kw
            at += 1


@kernel
def _cut(line: Floats, size: int, low: float, high: float) -> int:
    """Keep the states from ``low`` to ``high``, or the nearest one. Returns the new size."""
    if size == 1 or low >= line[size - 1, _X] or high <= line[0, _X] or low >= high:
        line[0, _X], line[0, _MARGINAL] = min(max(min(low, high), line[0, _X]), line[size - 1, _X]), 0.0
        return 1
    first, last = 0, size - 1
    while line[first + 1, _X] <= low:
        first += 1
    while line[last - 1, _X] >= high:
        last -= 1
    if line[first, _X] < low:
        line[first, _X], line[first, _MARGINAL] = low, _read(line, first, first + 2, _X, low, _MARGINAL)
    if line[last, _X] > high:
        line[last, _X], line[last, _MARGINAL] = high, _read(line, last - 1, last + 1, _X, high, _MARGINAL)
    if first:
        for j in range(last - first + 1):
            line[j, _X], line[j, _MARGINAL] = line[first + j, _X], line[first + j, _MARGINAL]
    return last - first + 1
