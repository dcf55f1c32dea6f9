"""Both levels as one mixed-integer program: the market's KKT conditions, with strong duality and big-M (section 4.2).

An auction has the multipliers μ of its rows, and α and β of its offers' low and high ends. The aggregators pay
μ @ pull @ kW besides the fixed parts of the price. At the auction's optimum that product equals the linear
cost @ x − μ @ need − α @ low + β @ high.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.core.errors import SolveError
from mosaik_dr.methods.trilevel.aggregate import Aggregate
from mosaik_dr.methods.trilevel.clearing import COST_SCALE, ROOM_KW, Outcome, add_loads, clear
from mosaik_dr.methods.trilevel.market import Auction, Market
from mosaik_dr.methods.trilevel.program import Program
from mosaik_dr.methods.trilevel.screening import screen, slack_range

RELATIVE_GAP = 1e-4
_BIG_TIMES_HIGHEST_PRICE = 20.0
_PRICE_STEPS = 100.0  # multipliers count in this many parts of the highest price
_MOST_RAISES = 3
_BINDING = 0.99
_TIGHT_KW = 1e-5


class Bilevel(NamedTuple):
    outcome: Outcome
    gap: float
    """By how much the best schedule could be cheaper, at most."""
    big_m_share: float
    """The greatest multiplier over its big-M. The big-M of a slack is a proven bound."""
    binaries: int


def solve_bilevel(market: Market, bids: Sequence[Aggregate], start_kw: Floats, nodes: int) -> Bilevel:
    """``start_kw`` (aggregate, slot) must leave the operator ``ROOM_KW``, and the answer is no dearer."""
    if not any(len(auction.cost) for auction in market.auctions):  # no offer can set a price
        outcome = clear(market, bids, ROOM_KW, leading=True)
        return Bilevel(outcome._replace(duals=[0 * duals for duals in outcome.duals]), 0.0, 0.0, 0)
    start = clear(market, start_kw)
    least_kw, most_kw = np.reshape([bid.range_kw() for bid in bids], (len(bids), 2, len(market.hours))).swapaxes(0, 1)
    screened = [screen(a, least_kw[:, a.slot], most_kw[:, a.slot], market.highest_per_kwh) for a in market.auctions]
    highest_dual = max(duals.max(initial=0) for duals in start.duals)
    big_per_kwh = max(_BIG_TIMES_HIGHEST_PRICE * market.highest_per_kwh, 4 * highest_dual)
    for _ in range(_MOST_RAISES):
        single = _SingleLevel(market, bids, big_per_kwh)
        for auction, is_safe in screened:
            single.add(auction, least_kw[:, auction.slot], most_kw[:, auction.slot], is_safe)
        answer = single.solve(start, nodes)
        if answer.big_m_share < _BINDING:
            break
        big_per_kwh *= 10
    return answer


class _Pairs(NamedTuple):
    """Of one auction: its multipliers, and the binaries that say whether each one's constraint is tight."""

    auction: Auction
    free: Ints
    duals: Ints
    tight: Ints


class _SingleLevel:
    def __init__(self, market: Market, bids: Sequence[Aggregate], big_per_kwh: float) -> None:
        self._market, self._unit = market, market.highest_per_kwh / _PRICE_STEPS
        self._big = big_per_kwh / self._unit
        self._program = Program(COST_SCALE / _PRICE_STEPS / market.highest_per_kwh)
        self._kw = add_loads(self._program, market, bids, leading=True)
        self._pairs: list[_Pairs] = []

    def add(self, whole: Auction, least_kw: Floats, most_kw: Floats, is_safe: bool) -> None:
        program, kw, is_free = self._program, self._kw[:, whole.slot], whole.high > whole.low
        free = np.flatnonzero(is_free)
        cost, low, high, gain = whole.cost[free] / self._unit, whole.low[free], whole.high[free], whole.gain[:, free]
        need = whole.need - whole.gain @ (whole.low * ~is_free)

        # All constraints as matrix @ x − pull @ kW ≥ floor: the rows, the low ends, the high ends.
        matrix = np.vstack([gain, np.eye(len(free)), -np.eye(len(free))])
        pull, floor = np.pad(whole.pull, [(0, 2 * len(free)), (0, 0)]), np.concatenate([need, low, -high])
        most_slack = np.concatenate([slack_range(whole, least_kw, most_kw)[1], high - low, high - low])
        offers, duals = program.variables(len(free), low, high), program.variables(len(floor), 0, self._big)
        tight = program.variables(len(floor), 0, 1, whole=True)
        program.require((gain, offers), (-whole.pull, kw), low=need)
        program.require((matrix.T, duals), low=cost, high=cost)
        program.require((1.0, duals), (-self._big, tight), high=0)
        program.require((matrix, offers), (-pull, kw), (most_slack, tight), high=floor + most_slack)
        program.pay(offers, whole.hours * self._unit * cost)
        program.pay(duals, -whole.hours * self._unit * floor)

        # A cut for the relaxation: the product is no less than with the most favourable loads.
        least_pull = np.minimum(pull * least_kw, pull * most_kw).sum(axis=1)
        program.require((cost[None], offers), (-(floor + least_pull)[None], duals), low=0)
        if not is_safe:
            program.require((gain, program.variables(len(free), low, high)), (-whole.pull, kw), low=need + ROOM_KW)
        self._pairs.append(_Pairs(whole, free, duals, tight))

    def solve(self, start: Outcome, nodes: int) -> Bilevel:
        program, tight = self._program, np.concatenate([pairs.tight for pairs in self._pairs])
        found = program.solve_with(tight, self._tight_at(start))
        bound = program.solve_with(tight[:0], np.zeros(0)).cost
        enough = RELATIVE_GAP * self._market.turnover(start.kw, start.duals)
        if nodes and found.cost - bound > enough:
            found = program.search(found.values, nodes, enough)
            bound = max(bound, found.bound)
            with suppress(SolveError):  # binaries that are exactly whole make the prices exact
                found = program.solve_with(tight, found.values[tight].round())
        kw, duals = found.values[self._kw], []
        for auction, pairs in zip(self._market.auctions, self._pairs, strict=True):
            duals.append(np.zeros(len(auction.need)))
            kept = np.searchsorted(auction.limit, pairs.auction.limit)
            duals[-1][kept] = self._unit * np.maximum(found.values[pairs.duals[: len(kept)]], 0)
        greatest = max(found.values[pairs.duals].max(initial=0) for pairs in self._pairs)
        outcome = clear(self._market, kw)._replace(duals=duals)
        return Bilevel(outcome, max(found.cost - bound, 0), greatest / self._big, len(tight))

    def _tight_at(self, start: Outcome) -> Floats:
        slacks = []
        for (auction, free, _, _), offers in zip(self._pairs, start.offers, strict=True):
            slacks += [auction.slack(offers, start.kw[:, auction.slot]), (offers - auction.low)[free]]
            slacks.append((auction.high - offers)[free])
        return (np.concatenate(slacks) < _TIGHT_KW).astype(float)
