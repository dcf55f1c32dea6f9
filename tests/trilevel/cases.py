"""Cases and independent references for the tests and the benchmark."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import mosaik_dr
from mosaik_dr.methods.trilevel.aggregate import stored_worth
from mosaik_dr.methods.trilevel.clearing import clear, made_feasible
from mosaik_dr.methods.trilevel.stage import Stage
from mosaik_dr.scenario.case import build_case

TABLE_3 = {2: 0.002, 3: 0.004, 4: 0.009, 47: 0.011, 48: 0.058, 49: 0.207, 50: 0.228}
"""The paper's loss prices in $/MWh at 19:00, by bus number."""
SMALL_ROWS = ["count, bus, hvac, water_heater, ev", "30, 60, yes, yes, no", "24, 53, no, no, yes"]


def market_case(overrides=None):
    return mosaik_dr.load_scenario("ieee69-market", overrides)


def small_market(overrides=None):
    """One bus of homes and one station with three chargers, planned on the forecast alone and by the linear program."""
    small = {"homes.rows": SMALL_ROWS, "homes.ev.chargers": 3, "forecast.scenarios": 0, "forecast.sunshine": "sampled"}
    small |= {"methods.trilevel.bidding": "price-taking", "methods.trilevel.model": "forecast"}
    return market_case(small | {"control.replan_minutes": 0} | (overrides or {}))


def level(case):
    """The uncertainty of a case of the paper's Table 2, from 1 on."""
    alpha = (case - 1) / 100
    noise = {"noise.indoor_k": 20 * alpha / 10, "noise.hot_water": alpha, "noise.distance": alpha}
    return noise | {"methods.trilevel.outdoor_share": alpha / 2}


def first_problem(scenario):
    return build_case(scenario).controller().problem(0)


class Cleared(NamedTuple):
    stage: object
    bids: list
    point: object
    market: object
    start_kw: np.ndarray


def set_up(scenario, flexible=True):
    """The day-ahead market. Without flexibility each aggregator bids what its devices draw under their rules."""
    stage = Stage.of(first_problem(scenario))
    bids = [a.model if flexible else a.model.fixed_at(a.rule_kw) for a in stage.aggregators]
    point = stage.operating_point(bids)
    market, start, _ = made_feasible(point.market(stage.futures), bids)
    return Cleared(stage, bids, point, market, start.kw)


@cache
def full_case():
    return set_up(market_case())


def without_flexibility(scenario):
    """The main figures of a plan's record, for devices that keep to their rules."""
    stage, bids, point, market, kw = set_up(scenario, flexible=False)
    _, offers, duals = clear(market, kw)
    payment = market.payment(kw, duals)
    return {
        "payment": payment,
        "objective": payment - stored_worth(bids, kw),
        "generation_cost": point.generation_cost(market, kw, offers, stage.futures),
    }


def loss_prices(scenario):
    """$/MWh at 19:00 by bus number, at the buses of Table 3, each of which gets a home with no devices."""
    rows = scenario.homes.rows or ["count, bus, hvac, ev"]
    meters = [f"1, {bus - 1}, no, no" + "," * (rows[0].count(",") - 3) for bus in TABLE_3]
    prices = mosaik_dr.plan(mosaik_dr.load_scenario(scenario, {"homes.rows": rows + meters})).prices
    by_bus = prices[prices["time"].dt.hour == 19].groupby("bus")["loss_per_kwh"].mean()
    return {bus: 1000 * by_bus[bus - 1] for bus in TABLE_3}


def least_cost(auction, kw):
    """Of one auction per hour at these loads, with every row and by scipy; infinite if nothing is feasible."""
    scale, bounds = 1e4, np.column_stack([auction.low, auction.high])
    found = linprog(scale * auction.cost, -auction.gain, -(auction.need + auction.pull @ kw), bounds=bounds)
    return found.fun / scale if found.success else np.inf
