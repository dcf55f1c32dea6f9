"""The money of one day."""

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.core.clock import Slots
from mosaik_dr.market.prices import Market
from mosaik_dr.uncertainty.conditions import Conditions


def settlement_intervals(market: Market, first: int, stop: int) -> Slots:
    return Slots(market.clock.edges(first, stop, market.settings.settlement_minutes), market.clock.step_hours)


def settle_supply(market: Market, day: Conditions, load_kw: Floats, committed_kw: Floats) -> dict[str, float]:
    """The operator's costs, from the feeder's load and the purchase (step,), each netted per interval."""
    intervals, settings = settlement_intervals(market, day.first, day.stop), market.settings
    hours, bought_kw = intervals.hours, intervals.mean(committed_kw)
    price = intervals.mean(market.day_ahead(day.first, day.stop))
    quadratic = intervals.mean(market.quadratic_per_kw2h(day.first, day.stop))
    buy, sell = (intervals.mean(prices) for prices in market.real_time(day))
    imbalance_kwh = (intervals.mean(load_kw) - bought_kw) * hours
    excess_kw = np.maximum(intervals.mean(load_kw - market.import_limit_kw(day.first, day.stop)), 0)
    return {
        "purchase_cost": float(hours @ ((price + quadratic * bought_kw) * bought_kw)),
        "imbalance_cost": float(imbalance_kwh @ np.where(imbalance_kwh > 0, buy, sell)),
        "peak_charge": float(settings.peak_charge_per_kw * excess_kw.max()),
        "imbalance_kwh": float(np.abs(imbalance_kwh).sum()),
        "import_excess_kwh": float(hours @ excess_kw),
    }
