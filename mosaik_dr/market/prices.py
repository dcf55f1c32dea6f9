"""Every price and limit of the market, step by step."""

from dataclasses import dataclass

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.core.clock import Clock
from mosaik_dr.core.errors import InputError
from mosaik_dr.core.windows import between
from mosaik_dr.devices.habits import bump
from mosaik_dr.market.settings import MarketSettings, TariffSettings
from mosaik_dr.uncertainty.conditions import Conditions, SeriesRows

REFILL_HOURS = 6
"""Stored energy is worth the median price of this many hours ahead, in which it could be put back."""
_FEED_IN_PER_KWH = 0.05


@dataclass(frozen=True)
class Market:
    """Each method takes the steps ``first`` to ``stop - 1`` and returns one value for each."""

    clock: Clock
    settings: MarketSettings
    tariff: TariffSettings
    price: SeriesRows | None = None

    def __post_init__(self) -> None:
        if self.tariff.kind == "marginal" and self.settings.usual_kw is None:
            raise InputError('tariff.kind: "marginal" prices the usual load; give its 24 hours in market.usual_kw.')

    def usual_kw(self, first: int, stop: int) -> Floats | None:
        """The feeder's mean load, where the scenario gives it."""
        return None if self.settings.usual_kw is None else self._hourly(self.settings.usual_kw, first, stop)

    def quadratic_per_kw2h(self, first: int, stop: int) -> Floats:
        factors = self.settings.quadratic_factors or [1.0] * 24
        return self.settings.quadratic_per_kw2h * self._hourly(factors, first, stop)

    def day_ahead(self, first: int, stop: int) -> Floats:
        if self.price is not None:
            return np.asarray(self.price.values(first, stop)[0])
        if (given := self.settings.day_ahead_per_kwh) is not None:
            return self._hourly(given, first, stop) if isinstance(given, list) else np.full(stop - first, given)
        hour = np.floor(self.clock.local_hours(first, stop)) + 0.5
        return 0.06 + 0.15 * bump(hour, 8.0, 1.5) + 0.25 * bump(hour, 14.0, 3.5) + 0.75 * bump(hour, 19.0, 2.0)

    def real_time(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """The prices of buying a shortfall and of selling a surplus, in truth or in a forecast."""
        if "buy_price" in conditions.series:
            buy, sell = conditions.series["buy_price"][0], conditions.series["sell_price"][0]
            return buy, np.minimum(sell, buy)
        price = self.day_ahead(conditions.first, conditions.stop)
        return price + self.settings.buy_spread_per_kwh, price - self.settings.sell_spread_per_kwh

    def retail(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """What a home pays for import and is paid for export."""
        tariff = self.tariff
        feed_in = np.full(stop - first, _FEED_IN_PER_KWH if tariff.feed_in_per_kwh is None else tariff.feed_in_per_kwh)
        if tariff.kind == "dynamic":
            price = self.day_ahead(first, stop)
            return price + tariff.markup_per_kwh, price if tariff.feed_in_per_kwh is None else feed_in
        if tariff.kind == "marginal" and (usual_kw := self.usual_kw(first, stop)) is not None:
            marginal_per_kwh = self.day_ahead(first, stop) + 2 * self.quadratic_per_kw2h(first, stop) * usual_kw
            return tariff.profit_factor * marginal_per_kwh, feed_in
        if tariff.kind == "flat":
            return np.full(stop - first, tariff.flat_per_kwh), feed_in
        peak = between(self.clock.local_hours(first, stop), tariff.peak_from_hour, tariff.peak_to_hour)
        return np.where(peak, tariff.peak_per_kwh, tariff.off_peak_per_kwh), feed_in

    def import_limit_kw(self, first: int, stop: int) -> Floats:
        """Infinite where there is none. Where events overlap, the lowest holds."""
        during = np.full(stop - first, np.inf)
        for event in self.settings.events:
            active = event.covers(self.clock, first, stop)
            during[active] = np.minimum(during[active], event.limit_kw)
        otherwise = self.settings.import_limit_kw
        return np.where(np.isfinite(during), during, np.inf if otherwise is None else otherwise)

    def stored_per_kwh(self, step: int, load_kw: float) -> float:
        """The operator's worth of a stored kWh at this step, on a feeder that usually draws ``load_kw``."""
        stop = step + self.clock.steps_in(60 * REFILL_HOURS)
        marginal_per_kwh = self.day_ahead(step, stop) + 2 * self.quadratic_per_kw2h(step, stop) * load_kw
        return max(float(np.median(marginal_per_kwh)), 0.0)

    def retail_stored_per_kwh(self, step: int) -> float:
        return max(float(np.median(self.retail(step, step + self.clock.steps_in(60 * REFILL_HOURS))[0])), 0.0)

    def _hourly(self, values: list[float], first: int, stop: int) -> Floats:
        return np.asarray(np.array(values)[self.clock.local_hours(first, stop).astype(int)])
