"""The fast solver of a ``SwitchedTask``: dynamic programming.

The value function is tabulated on a grid of temperatures and interpolated; the schedule is then rolled forward
on the exact temperature, along the few most promising paths. A minimum run time makes a switch a commitment to
several slots, so there is one value function per level and number of slots still committed.
"""

from typing import Any

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints, Table, kernel
from mosaik_dr.devices.tasks.base import cost_per_hour, level_off

_LEAST_POINTS = 64
_POINTS_TIMES_SLOTS = 6144  # short horizons get a finer grid for the same work
_LEAST_PATHS = 3
_PATHS_TIMES_SLOTS = 288
_NEVER = 1e30
_RANK, _SPENT, _CELSIUS, _LEVEL, _COMMITTED, _PARENT = range(6)  # the columns of a path


@kernel
def _comfort(unit: Any, slot: Any) -> tuple[float, ...]:
    """As plain numbers, which a loop can keep in registers."""
    prices = unit.drift_price, unit.margin_price, unit.limit_price
    return (unit.setpoint_c, slot.soft_min_c, slot.soft_max_c, unit.min_c, unit.max_c, *prices)


@kernel
def _discomfort_per_hour(comfort: tuple[float, ...], temperature_c: float) -> float:
    setpoint_c, soft_min_c, soft_max_c, min_c, max_c, drift_price, margin_price, limit_price = comfort
    soft = max(soft_min_c - temperature_c, 0.0) + max(temperature_c - soft_max_c, 0.0)
    hard = max(min_c - temperature_c, 0.0) + max(temperature_c - max_c, 0.0)
    return drift_price * abs(temperature_c - setpoint_c) + margin_price * soft + limit_price * hard


@kernel
def _expected_discomfort(
    comfort: tuple[float, ...], offset_k: Floats, weight: Floats, t: int, temperature_c: float
) -> float:
    per_hour = 0.0
    for s in range(len(weight)):
        per_hour += weight[s] * _discomfort_per_hour(comfort, temperature_c + offset_k[t, s])
    return per_hour


@kernel
def _slots_covering(hours: Floats, first: int, wanted_hours: float) -> int:
    last = first
    while last < len(hours) and wanted_hours > 1e-9:
        wanted_hours -= hours[last]
        last += 1
    return last - first


@kernel
def _commitments(unit: Any, hours: Floats, levels: int) -> Ints:
    """(slot, level): the further slots to which a switch to that level in that slot commits."""
    further = np.zeros((len(hours), levels), np.int64)
    for t in range(len(hours)):
        for level in range(levels):
            least_hours = unit.min_on_hours if level else unit.min_off_hours
            further[t, level] = max(_slots_covering(hours, t, least_hours) - 1, 0)
    return further


@kernel
def _grid(unit: Any, rise_k: Floats) -> tuple[float, float, int]:
    """Lowest temperature, spacing and size of a grid that has the band's edges among its points.

    Where one slot's run moves the temperature by more than the band is wide, the grid covers the overshoot.
    """
    cells = max(_LEAST_POINTS, _POINTS_TIMES_SLOTS // len(rise_k))
    width, overshoot = max(unit.max_c - unit.min_c, 0.1), 0.0
    for t in range(len(rise_k)):
        for level in range(1, rise_k.shape[1]):
            overshoot = max(overshoot, abs(rise_k[t, level] - rise_k[t, 0]) - width)
    below = max(unit.min_c - unit.start_c, overshoot) + 0.1 * width
    above = max(unit.start_c - unit.max_c, overshoot) + 0.1 * width
    spacing = width / np.ceil(cells * width / (width + below + above))
    lowest = unit.min_c - spacing * np.ceil(below / spacing)
    return lowest, spacing, int((unit.max_c + above - lowest) / spacing) + 2


@kernel
def _cell(position: float, points: int) -> int:
    """Values are linear in the grid position, and continue straight on outside the grid."""
    return min(max(int(position), 0), points - 2)


@kernel
def _shift(values: Floats, origin: float, decay: float, shifted: Floats, row: int) -> None:
    """Fill a row of ``shifted`` with the values at the positions ``origin + decay * j``.

    As the decay is near one, long runs of points lie the same number of cells from their own, and need no look-up.
    """
    points, j, loss = len(values), 0, 1 - decay
    per_loss = 1 / max(loss, 1e-12)
    while j < points:
        cell = _cell(origin + decay * j, points)
        beyond = origin - (cell - j)
        stop = max(int(min(beyond * per_loss + 1, points - 1 - (cell - j), points)), j + 1)
        for k in range(stop - j):
            low = values[np.uint64(cell + k)]
            share = beyond - loss * (j + k)
            shifted[row, np.uint64(j + k)] = low + share * (values[np.uint64(cell + k + 1)] - low)
        j = stop


@kernel
def _value_function(
    unit: Any,
    slots: Table,
    rise_k: Floats,
    offset_k: Floats,
    weight: Floats,
    cost: Floats,
    hours: Floats,
    further: Ints,
) -> Floats:
    """(slot, level, slots still committed, grid point): the least cost from the end of that slot on."""
    count, levels = cost.shape
    lowest, spacing, points = _grid(unit, rise_k)
    depth = max(further.max(), _slots_covering(hours, 0, unit.locked_hours) - 1) + 1
    value = np.empty((count, levels, depth, points))
    running = np.empty((levels * depth, points))  # the cost of running a level in this slot, and all after it
    here, ahead = np.empty(points), np.empty(points)
    for j in range(points):
        value[count - 1, :, :, j] = unit.end_price * (lowest + j * spacing - unit.setpoint_c)
    for t in range(count - 1, 0, -1):
        comfort, decay = _comfort(unit, slots[t]), slots[t].decay
        for j in range(points):
            here[j] = 0.0
        for s in range(len(weight)):
            share, first_c = weight[s] * hours[t], lowest + offset_k[t, s]
            for j in range(points):
                here[j] += share * _discomfort_per_hour(comfort, first_c + j * spacing)
        for level in range(levels):
            origin, paid = (decay * lowest + rise_k[t, level] - lowest) / spacing, cost[t, level]
            for left in range(depth):
                if paid >= _NEVER:
                    running[level * depth + left, :] = _NEVER
                    continue
                for j in range(points):
                    ahead[j] = here[j] + value[t, level, left, j] + paid
                _shift(ahead, origin, decay, running, level * depth + left)
        for level in range(levels):
            for left in range(depth):
                row = level * depth + max(left - 1, 0)
                for j in range(points):
                    value[t - 1, level, left, j] = running[row, j]
            for other in range(levels):
                if (other == 0) != (level == 0):
                    row = other * depth + further[t, other]
                    for j in range(points):
                        value[t - 1, level, 0, j] = min(value[t - 1, level, 0, j], running[row, j])
            for left in range(depth):
                level_off(value[t - 1, level, left])
    return value


@kernel
def _roll_forward(
    unit: Any, slots: Table, rise_k: Floats, offset_k: Floats, weight: Floats, cost: Floats, hours: Floats
) -> Ints:
    """The best level in each slot, given each level's cost (slot, level).

    Paths are ranked by their exact cost so far plus the interpolated value of where they stand.
    """
    count, levels = cost.shape
    further = _commitments(unit, hours, levels)
    value = _value_function(unit, slots, rise_k, offset_k, weight, cost, hours, further)
    lowest, spacing, points = _grid(unit, rise_k)
    width = max(_LEAST_PATHS, _PATHS_TIMES_SLOTS // count)
    paths = np.full((count + 1, width + 1, 6), np.inf)  # the last of each slot's paths is scratch
    paths[0, 0, _RANK], paths[0, 0, _SPENT], paths[0, 0, _CELSIUS] = 0.0, 0.0, unit.start_c
    paths[0, 0, _LEVEL], paths[0, 0, _COMMITTED] = unit.level, _slots_covering(hours, 0, unit.locked_hours)
    for t in range(count):
        comfort = _comfort(unit, slots[t])
        for parent in range(width):
            if paths[t, parent, _RANK] == np.inf:
                break
            level, committed = int(paths[t, parent, _LEVEL]), int(paths[t, parent, _COMMITTED])
            for other in range(levels):
                if other != level and (committed > 0 or (other > 0 and level > 0)):
                    continue
                left = max(committed - 1, 0) if other == level else further[t, other]
                next_c = slots[t].decay * paths[t, parent, _CELSIUS] + rise_k[t, other]
                spent = paths[t, parent, _SPENT] + cost[t, other]
                spent += hours[t] * _expected_discomfort(comfort, offset_k, weight, t, next_c)
                position = (next_c - lowest) / spacing
                cell = _cell(position, points)
                low, high = value[t, other, left, cell], value[t, other, left, cell + 1]
                rank = spent + (low + (position - cell) * (high - low))
                at = width
                while at > 0 and rank < paths[t + 1, at - 1, _RANK]:
                    at -= 1
                    for column in range(6):
                        paths[t + 1, at + 1, column] = paths[t + 1, at, column]
                path = rank, spent, next_c, float(other), float(left), float(parent)
                for column in range(6):
                    paths[t + 1, at, column] = path[column]
    chosen, best = np.zeros(count, np.int64), 0
    for t in range(count, 0, -1):
        chosen[t - 1], best = int(paths[t, best, _LEVEL]), int(paths[t, best, _PARENT])
    return chosen


@kernel
def solve(
    units: Table, slots: Table, rise_k: Floats, level_kw: Floats, hours: Floats, offset_k: Floats, weight: Floats,
    rows: Ints, knots_kw: Floats, price_per_kwh: Floats,
) -> Floats:  # fmt: skip
    setpoint_kw = np.zeros((len(rows), len(hours)))
    cost = np.zeros((len(hours), level_kw.shape[1]))
    for i, row in enumerate(rows):
        for level in range(1, level_kw.shape[1]):
            p_kw = abs(level_kw[row, level])
            for t in range(len(hours)):
                offered = not np.isnan(p_kw)
                cost[t, level] = hours[t] * cost_per_hour(knots_kw, price_per_kwh, i, t, p_kw) if offered else _NEVER
        for t, level in enumerate(
            _roll_forward(units[row], slots[row], rise_k[row], offset_k[row], weight, cost, hours)
        ):
            setpoint_kw[i, t] = level_kw[row, level]
    return setpoint_kw


@kernel
def follow(
    units: Table, slots: Table, rise_k: Floats, level_kw: Floats, hours: Floats, offset_k: Floats, weight: Floats,
    rows: Ints, wanted_kw: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    kept_kw, own_cost = np.zeros(wanted_kw.shape), np.zeros(len(rows))
    for i, row in enumerate(rows):
        unit, own_offset_k = units[row], offset_k[row]
        level, locked_hours, now_c = int(unit.level), unit.locked_hours, unit.start_c
        for t in range(len(hours)):
            wanted = 0
            for other in range(1, level_kw.shape[1]):
                if abs(wanted_kw[i, t] - level_kw[row, other]) < abs(wanted_kw[i, t] - level_kw[row, wanted]):
                    wanted = other
            if wanted != level and locked_hours <= 1e-9:
                level = 0 if level else wanted
                locked_hours = unit.min_on_hours if level else unit.min_off_hours
            locked_hours -= hours[t]
            kept_kw[i, t] = level_kw[row, level]
            now_c = slots[row, t].decay * now_c + rise_k[row, t, level]
            comfort = _comfort(unit, slots[row, t])
            own_cost[i] += hours[t] * _expected_discomfort(comfort, own_offset_k, weight, t, now_c)
        own_cost[i] += unit.end_price * (now_c - unit.setpoint_c)
    return kept_kw, own_cost
