"""Leaving out of the bilevel program what cannot matter at any load that the aggregators could choose.

Every test is a proof, so the optimum stays what it is, and the solver's bound holds for the whole market.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.core.errors import SolveError
from mosaik_dr.methods.trilevel.clearing import COST_SCALE, ROOM_KW
from mosaik_dr.methods.trilevel.market import Auction
from mosaik_dr.methods.trilevel.program import Program


class Screened(NamedTuple):
    auction: Auction
    """With the rows that may bind. An offer that is sure to be at one of its ends has both ends there."""
    is_safe: bool
    """Whether the limits can be kept, with room, at every load."""


def screen(auction: Auction, least_kw: Floats, most_kw: Floats, highest_per_kwh: float) -> Screened:
    auction = _simplified(auction, least_kw, most_kw)
    if not len(auction.need):
        return Screened(auction, True)
    cost = auction.cost * COST_SCALE / highest_per_kwh
    most_cost = _robust_cost(auction, cost, least_kw, most_kw)
    program = Program()
    offers = program.variables(len(cost), auction.low, auction.high)
    kw = program.variables(len(least_kw), least_kw, most_kw)
    program.require((auction.gain, offers), (-auction.pull, kw), low=auction.need)
    program.require((cost[None], offers), high=most_cost)
    rows = np.hstack([auction.gain, -auction.pull])
    least_slack = np.fromiter(program.least(rows, np.append(offers, kw)), float) - auction.need
    auction = auction.only(np.flatnonzero(least_slack < ROOM_KW))
    return Screened(_simplified(auction, least_kw, most_kw), bool(np.isfinite(most_cost)))


def slack_range(auction: Auction, least_kw: Floats, most_kw: Floats) -> tuple[Floats, Floats]:
    """(row,): the least and the greatest slack within the ends of the offers and the loads."""
    rows = np.hstack([auction.gain, -auction.pull])
    ends = rows * np.append(auction.low, least_kw), rows * np.append(auction.high, most_kw)
    return np.minimum(*ends).sum(axis=1) - auction.need, np.maximum(*ends).sum(axis=1) - auction.need


def _simplified(auction: Auction, least_kw: Floats, most_kw: Floats) -> Auction:
    """Drop rows that always have slack, and fix offers that cost and every row push the same way, in turns."""
    while True:
        rows = len(auction.need)
        up = (auction.cost <= 0) & (auction.gain >= 0).all(axis=0)
        down = (auction.cost >= 0) & (auction.gain <= 0).all(axis=0) & ~up
        low, high = np.where(up, auction.high, auction.low), np.where(down, auction.low, auction.high)
        auction = replace(auction, low=low, high=high)
        auction = auction.only(np.flatnonzero(slack_range(auction, least_kw, most_kw)[0] < ROOM_KW))
        if len(auction.need) == rows:
            return auction


def _robust_cost(auction: Auction, cost: Floats, least_kw: Floats, most_kw: Floats) -> float:
    """What the cheapest offers cost that serve every load; infinite if there are none. No optimum costs more."""
    program = Program()
    offers = program.variables(len(cost), auction.low, auction.high)
    worst_kw = np.maximum(auction.pull * least_kw, auction.pull * most_kw).sum(axis=1)
    program.require((auction.gain, offers), low=auction.need + worst_kw + ROOM_KW)
    program.pay(offers, cost)
    try:
        return program.solve(presolve="off").cost + ROOM_KW
    except SolveError:
        return np.inf
