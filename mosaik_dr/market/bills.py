"""What each home pays under each settlement. Arrays are (home, interval), or (interval,) if the same for all."""

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.market.incentives import price_changes
from mosaik_dr.market.settings import TariffSettings

Parts = dict[str, Floats]
"""Money (home,) by its name in ``SIGNS``."""

SIGNS = {
    "energy_charge": 1,
    "feed_in_credit": -1,
    "real_time_charge": 1,
    "deviation_charge": 1,
    "reward_credit": -1,
    "penalty_charge": 1,
}
"""How each part enters the bill."""


def bill(parts: Parts) -> Floats:
    return np.asarray(sum(SIGNS[name] * money for name, money in parts.items()))


def retail(net_kwh: Floats, import_per_kwh: Floats, export_per_kwh: Floats) -> Parts:
    return {
        "energy_charge": (np.maximum(net_kwh, 0) * import_per_kwh).sum(axis=1),
        "feed_in_credit": (np.maximum(-net_kwh, 0) * export_per_kwh).sum(axis=1),
    }


def two_stage(
    tariff: TariffSettings,
    hours: Floats,
    net_kwh: Floats,
    committed_kwh: Floats,
    day_ahead_per_kwh: Floats,
    real_time_per_kwh: Floats,
) -> Parts:
    """Section III-B of Moradzadeh and Tomsovic: committed energy gets the better price, the rest the real-time one."""
    covered_kwh = np.clip(net_kwh, np.minimum(committed_kwh, 0), np.maximum(committed_kwh, 0))
    prices = day_ahead_per_kwh, real_time_per_kwh
    strayed_kwh = np.maximum(np.abs(net_kwh - committed_kwh) - tariff.deviation_kw * hours, 0)
    return retail(covered_kwh, np.minimum(*prices), np.maximum(*prices)) | {
        "real_time_charge": ((net_kwh - covered_kwh) * real_time_per_kwh).sum(axis=1),
        "deviation_charge": tariff.deviation_per_kwh * strayed_kwh.sum(axis=1),
    }


def incentives(
    tariff: TariffSettings,
    hours: Floats,
    net_kwh: Floats,
    agreed_kwh: Floats,
    selfish_kwh: Floats,
    import_per_kwh: Floats,
    mu_per_kwh: Floats,
) -> Parts:
    """What comes on top of the retail bill. A move counts as far as it was both agreed and made."""
    agreed_move_kwh = agreed_kwh - selfish_kwh
    moved_kwh = np.clip(net_kwh - selfish_kwh, np.minimum(agreed_move_kwh, 0), np.maximum(agreed_move_kwh, 0))
    on_import, on_export = price_changes(tariff, import_per_kwh, mu_per_kwh, selfish_kwh / hours, moved_kwh / hours)
    money = net_kwh * np.where(net_kwh > 0, on_import, on_export)
    return {"reward_credit": np.maximum(-money, 0).sum(axis=1), "penalty_charge": np.maximum(money, 0).sum(axis=1)}
