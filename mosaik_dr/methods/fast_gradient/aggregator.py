"""The aggregator's side of ``fast-gradient``: its purchase at given prices, and the prices' gradient step."""

import numpy as np

from mosaik_dr.core.arrays import Floats, Table


def opening_prices(supply: Table) -> Floats:
    """λ₁: the price at which the aggregator buys nothing, or nothing more than it has. It is 0 in the paper."""
    real_time = (supply["buy_per_kwh"] + supply["sell_per_kwh"]) / 2
    return np.where(np.isnan(supply["committed_kw"]), supply["price_per_kwh"], real_time)


def ascend(supply: Table, price_per_kwh: Floats, demand_kw: Floats, step: float) -> Floats:
    """The prices plus ``step`` times the excess of demand over the aggregator's purchase (38), up to its limit.

    That purchase answers to the old prices, as in the paper, wherever it moves by less than 1/step per unit of
    price. Under a flatter cost it would jump from bound to bound, so there it answers to the new prices.
    """
    slope, above_base = 2 * supply["quadratic_per_kw2h"], price_per_kwh - supply["price_per_kwh"]
    ahead = np.where(slope > step, 0.0, step)
    bought_kw = (above_base + ahead * demand_kw) / (slope + ahead)
    most_kw, least_kw = (demand_kw + (price_per_kwh - supply[name]) / step for name in ("sell_per_kwh", "buy_per_kwh"))
    committed_kw = supply["committed_kw"]
    bought_kw = np.where(np.isnan(committed_kw), bought_kw, np.clip(committed_kw, least_kw, most_kw))
    return np.asarray(price_per_kwh + step * (demand_kw - np.minimum(bought_kw, supply["limit_kw"])))
