"""Rewards and penalties for moving load, as changes to the retail prices: (21) to (24), (34), (35) of Jeddi et al."""

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.market.settings import TariffSettings


def balancing_per_kwh(buy_per_kwh: Floats, sell_per_kwh: Floats) -> Floats:
    """μ: what a kWh off the purchase costs in either direction, against the middle of the real-time prices."""
    return (buy_per_kwh - sell_per_kwh) / 2


def price_changes(
    tariff: TariffSettings, import_per_kwh: Floats, mu_per_kwh: Floats, selfish_kw: Floats, moved_kw: Floats
) -> tuple[Floats, Floats]:
    """What is added to the import price and to the feed-in price (home, interval).

    ``selfish_kw`` (home, interval) is the power without coordination, and ``moved_kw`` the change from it.
    """
    w, wanted_kw = tariff.incentive_w, moved_kw.sum(axis=0)
    if tariff.incentives == "global":
        share = wanted_kw / np.maximum(np.abs(selfish_kw.sum(axis=0)), tariff.incentive_floor_kw * len(moved_kw))
    else:
        share = moved_kw / np.maximum(np.abs(selfish_kw), tariff.incentive_floor_kw)
    exponent = np.broadcast_to(np.clip(share, -1, 1) / w, moved_kw.shape)
    reward = np.minimum(mu_per_kwh / w * np.expm1(np.maximum(exponent, 0)), np.abs(import_per_kwh))
    penalty = -mu_per_kwh * w * np.expm1(-np.abs(exponent))
    bonus = np.minimum(-mu_per_kwh / w * np.expm1(np.minimum(exponent, 0)), np.abs(import_per_kwh))
    return penalty * (wanted_kw < 0) - reward * (wanted_kw > 0), bonus * (wanted_kw < 0)
