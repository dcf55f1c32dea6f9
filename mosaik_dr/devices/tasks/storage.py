"""A store with continuous power, solved exactly by a merit order.

Start from full discharge in every slot. Each piece of each slot's cost curve is then an offer of stored energy
at a price. Going through the slots, take the cheapest offers so far whenever the store would fall below its
floor, and withdraw the dearest whenever it could rise above its ceiling.

At negative prices this would charge and discharge at once, to burn energy. Branch and bound then gives each
such slot one direction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints, Table, kernel
from mosaik_dr.devices.tasks.base import Curve, Model, Schedule, Task

_NODES_TIMES_SLOTS = 4000  # the search stops after this much work, once it has a schedule
_MISS_PRICE = 1e6  # keeps the search from a direction that puts a bound out of reach
_PRICE, _KWH, _SLOT, _CHARGES = range(4)  # the columns of an offer


@dataclass(frozen=True)
class StorageTask(Task):
    """``units`` (device,): ``start_kwh``, ``charge_efficiency``, ``discharge_efficiency``, ``end_price`` per kWh.

    ``slots`` (device, slot): ``charge_kw`` and ``discharge_kw`` (the most), ``drain_kwh``, and the bounds
    ``min_kwh``, ``max_kwh`` at the slot's end. A bound out of reach is approached at full power.
    """

    units: Table
    slots: Table
    hours: Floats

    def best_setpoints(self, rows: Ints, curve: Curve) -> Floats:
        return _solve(self.units, self.slots, self.hours, rows, *curve)

    def follow(self, rows: Ints, setpoint_kw: Floats) -> Schedule:
        p_kw, own_cost = _follow(self.units, self.slots, self.hours, rows, setpoint_kw)
        return Schedule(p_kw, p_kw.copy(), own_cost)

    def model(self, row: int) -> Model:
        import cvxpy as cp

        unit, slots, count = self.units[row], self.slots[row], len(self.hours)
        charge, discharge = cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
        charging = cp.Variable(count, boolean=True) if slots["discharge_kw"].any() else np.ones(count)
        gain_kw = unit.charge_efficiency * charge - discharge / unit.discharge_efficiency
        stored = unit.start_kwh + cp.cumsum(cp.multiply(self.hours, gain_kw) - slots["drain_kwh"])
        fullest = emptiest = unit.start_kwh
        floor, ceiling = np.zeros(count), np.zeros(count)
        for t, (slot, hours) in enumerate(zip(slots, self.hours, strict=True)):
            fullest += hours * slot.charge_kw * unit.charge_efficiency - slot.drain_kwh
            emptiest -= hours * slot.discharge_kw / unit.discharge_efficiency + slot.drain_kwh
            floor[t], ceiling[t] = min(slot.min_kwh, fullest), max(slot.max_kwh, emptiest)
            fullest, emptiest = min(fullest, ceiling[t]), max(emptiest, floor[t])
        constraints = [
            charge <= cp.multiply(slots["charge_kw"], charging),
            discharge <= cp.multiply(slots["discharge_kw"], 1 - charging),
            stored >= floor,
            stored <= ceiling,
        ]
        p_kw = charge - discharge
        return Model(p_kw, unit.end_price * (stored[-1] - unit.start_kwh), constraints, lambda: p_kw.value)


@kernel
def _offer(offers: Floats, first: int, stop: int, price: float, kwh: float, slot: int, charges: int) -> None:
    """Insert into ``offers[first:stop]``, sorted by price. Of equal offers the earlier slot's goes first."""
    at = stop
    while at > first and offers[at - 1, _PRICE] > price:
        for column in range(4):
            offers[at, column] = offers[at - 1, column]
        at -= 1
    offers[at, _PRICE], offers[at, _KWH], offers[at, _SLOT], offers[at, _CHARGES] = price, kwh, slot, charges


@kernel
def _merit_order(
    unit: Any, slots: Table, hours: Floats, knots_kw: Floats, price_per_kwh: Floats, direction: Ints
) -> tuple[Floats, float]:
    """Stored kWh (slot, [discharged, charged]) and their cost. ``direction`` is 1, -1, or 0 for either."""
    knots = knots_kw.shape[1]
    offers = np.empty((len(hours) * (knots + 2), 4))
    moved = np.zeros((len(hours), 2))
    first = stop = 0
    cost, least_kwh, offered_kwh, missed_kwh = 0.0, unit.start_kwh, 0.0, 0.0
    for t in range(len(hours)):
        slot = slots[t]
        for charges in range(2):
            if direction[t] == 1 - 2 * charges:
                continue
            from_kw, to_kw = (0.0, slot.charge_kw) if charges else (-slot.discharge_kw, 0.0)
            yield_ = unit.charge_efficiency if charges else 1 / unit.discharge_efficiency
            for k in range(knots + 1):
                upto_kw = min(knots_kw[t, k], to_kw) if k < knots else to_kw
                if upto_kw > from_kw:
                    kwh, price = (upto_kw - from_kw) * hours[t] * yield_, price_per_kwh[t, k] / yield_
                    _offer(offers, first, stop, price, kwh, t, charges)
                    stop, offered_kwh, from_kw = stop + 1, offered_kwh + kwh, upto_kw
                    if not charges:
                        moved[t, 0] += kwh
                        cost -= kwh * price
        least_kwh -= moved[t, 0] + slot.drain_kwh
        while first < stop and least_kwh + offered_kwh > slot.max_kwh + 1e-12:
            kwh = min(offers[stop - 1, _KWH], least_kwh + offered_kwh - slot.max_kwh)
            offers[stop - 1, _KWH] -= kwh
            offered_kwh -= kwh
            stop -= offers[stop - 1, _KWH] <= 1e-12
        while first < stop:
            worth_it = t == len(hours) - 1 and offers[first, _PRICE] < -unit.end_price - 1e-12
            kwh = offers[first, _KWH] if worth_it else min(offers[first, _KWH], slot.min_kwh - least_kwh)
            if kwh <= 1e-12 and offers[first, _KWH] > 1e-12:
                break
            charges = int(offers[first, _CHARGES])
            kwh = max(kwh, 0.0)
            moved[int(offers[first, _SLOT]), charges] += kwh if charges else -kwh
            cost, least_kwh, offered_kwh = (
                cost + kwh * offers[first, _PRICE],
                least_kwh + kwh,
                offered_kwh - kwh,
            )
            offers[first, _KWH] -= kwh
            first += offers[first, _KWH] <= 1e-12
        missed_kwh += max(slot.min_kwh - least_kwh, least_kwh - slot.max_kwh, 1e-9) - 1e-9
    return moved, cost + unit.end_price * least_kwh + _MISS_PRICE * missed_kwh


@kernel
def _branch_and_bound(unit: Any, slots: Table, hours: Floats, knots_kw: Floats, price_per_kwh: Floats) -> Floats:
    """The best stored kWh (slot, [discharged, charged]) with only one of the two in each slot."""
    count = len(hours)
    direction, branched = np.zeros(count, np.int64), np.zeros(count, np.int64)
    flipped = np.zeros(count, np.bool_)
    best, least, depth, nodes = np.zeros((count, 2)), np.inf, 0, 0
    while least == np.inf or nodes * count < _NODES_TIMES_SLOTS:
        moved, cost = _merit_order(unit, slots, hours, knots_kw, price_per_kwh, direction)
        nodes += 1
        if cost < least - 1e-9:
            both = 0
            while both < count and min(moved[both, 0], moved[both, 1]) < 1e-9:
                both += 1
            if both < count:
                direction[both] = 1 if moved[both, 1] >= moved[both, 0] else -1
                branched[depth], flipped[depth] = both, False
                depth += 1
                continue
            best, least = moved, cost
        while depth and flipped[depth - 1]:
            depth -= 1
            direction[branched[depth]] = 0
        if not depth:
            break
        direction[branched[depth - 1]] *= -1
        flipped[depth - 1] = True
    return best


@kernel
def _power_kw(unit: Any, gain_kwh: float, hours: float) -> float:
    """The power at the terminals that changes the stored energy by this much."""
    return float(gain_kwh / hours * (1 / unit.charge_efficiency if gain_kwh > 0 else unit.discharge_efficiency))


@kernel
def _solve(units: Table, slots: Table, hours: Floats, rows: Ints, knots_kw: Floats, price_per_kwh: Floats) -> Floats:
    p_kw = np.zeros((len(rows), len(hours)))
    for i, row in enumerate(rows):
        moved = _branch_and_bound(units[row], slots[row], hours, knots_kw[i], price_per_kwh[i])
        for t in range(len(hours)):
            p_kw[i, t] = _power_kw(units[row], moved[t, 1] - moved[t, 0], hours[t])
    return p_kw


@kernel
def _follow(units: Table, slots: Table, hours: Floats, rows: Ints, wanted_kw: Floats) -> tuple[Floats, Floats]:
    p_kw, own_cost, floor_kwh = np.zeros(wanted_kw.shape), np.zeros(len(rows)), np.zeros(len(hours))
    for i, row in enumerate(rows):
        unit, needed_kwh = units[row], -np.inf
        for t in range(len(hours) - 1, -1, -1):  # the least energy from which all later floors can be reached
            slot = slots[row, t]
            floor_kwh[t] = min(max(slot.min_kwh, needed_kwh), slot.max_kwh)
            needed_kwh = floor_kwh[t] + slot.drain_kwh - hours[t] * slot.charge_kw * unit.charge_efficiency
        stored_kwh = unit.start_kwh
        for t in range(len(hours)):
            slot = slots[row, t]
            stored_kwh -= slot.drain_kwh
            power = 0.0 if np.isnan(wanted_kw[i, t]) else wanted_kw[i, t]
            power = max(power, _power_kw(unit, floor_kwh[t] - stored_kwh, hours[t]))
            power = min(power, _power_kw(unit, slot.max_kwh - stored_kwh, hours[t]))
            power = min(max(power, -slot.discharge_kw), slot.charge_kw)
            p_kw[i, t] = power if abs(power) > 1e-9 else 0.0
            stored_kwh += hours[t] * power * (unit.charge_efficiency if power > 0 else 1 / unit.discharge_efficiency)
        own_cost[i] = unit.end_price * (stored_kwh - unit.start_kwh)
    return p_kw, own_cost
