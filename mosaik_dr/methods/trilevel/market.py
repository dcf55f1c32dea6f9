"""The second level as data: one small linear program for each slot and PV scenario."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints

_LEAST_TURNOVER = 1e-4


@dataclass(frozen=True)
class Auction:
    """The operator chooses its offers x to minimise ``cost @ x``, with ``gain @ x ≥ need + pull @ kW``.

    An offer is a unit's kW or kvar, and kW (aggregate,) are the loads. The substation is free and closes the balances
    (31) and (32), so ``cost`` is a bid less the supply that it saves, per hour. Each row is one side of a limit (33).
    """

    slot: int
    hours: float
    """The slot's length times the scenario's probability."""
    cost: Floats
    low: Floats
    high: Floats
    gain: Floats
    pull: Floats
    need: Floats
    limit: Ints
    """(row,) Its position among the market's limits."""

    def only(self, rows: Ints) -> Self:
        return replace(self, gain=self.gain[rows], pull=self.pull[rows], need=self.need[rows], limit=self.limit[rows])

    def slack(self, offers: Floats, kw: Floats) -> Floats:
        return self.gain @ offers - self.pull @ kw - self.need

    def dual_value(self, duals: Floats, kw: Floats) -> float:
        """What no feasible offers cost less than, by these multipliers (row,), which must not be negative."""
        reduced = self.cost - duals @ self.gain
        return float(duals @ (self.need + self.pull @ kw) + np.minimum(reduced * self.low, reduced * self.high).sum())


@dataclass(frozen=True)
class Market:
    auctions: list[Auction]
    hours: Floats
    """(slot,)"""
    base_per_kwh: Floats
    """(aggregate, slot): the energy and loss parts of the price at the operating point."""
    highest_per_kwh: float
    """The size of the highest price or bid."""
    quadratic_per_kw2h: Floats | float = 0.0
    """(slot,) Of the purchase. The paper has none, so its loads do not move the energy part."""
    around_kw: Floats | float = 0.0
    """(slot,) The aggregates' load together at the operating point."""

    def rise_per_kwh(self, kw: Floats) -> Floats:
        """(slot,): of the energy part, from the operating point to these loads (aggregate, slot)."""
        return np.asarray(2 * self.quadratic_per_kw2h * (kw.sum(axis=0) - self.around_kw))

    def price_per_kwh(self, kw: Floats, duals: list[Floats]) -> Floats:
        """(aggregate, slot): the expectation of (36), from each auction's multipliers."""
        prices = self.base_per_kwh + self.rise_per_kwh(kw)
        for auction, own in zip(self.auctions, duals, strict=True):
            prices[:, auction.slot] += auction.hours / self.hours[auction.slot] * own @ auction.pull
        return prices

    def payment(self, kw: Floats, duals: list[Floats]) -> float:
        """(45)"""
        return float((self.price_per_kwh(kw, duals) * kw).sum(axis=0) @ self.hours)

    def turnover(self, kw: Floats, duals: list[Floats]) -> float:
        """The payment with every price taken as positive, by which a gap is judged."""
        return max(float((np.abs(self.price_per_kwh(kw, duals)) * kw).sum(axis=0) @ self.hours), _LEAST_TURNOVER)

    def cost(self, kw: Floats, offers: list[Floats]) -> float:
        """The expected cost of generation (47), but for a constant."""
        own = sum(auction.hours * auction.cost @ chosen for auction, chosen in zip(self.auctions, offers, strict=True))
        curved = self.quadratic_per_kw2h * (kw.sum(axis=0) - self.around_kw) ** 2
        return float(own + ((self.base_per_kwh * kw).sum(axis=0) + curved) @ self.hours)
