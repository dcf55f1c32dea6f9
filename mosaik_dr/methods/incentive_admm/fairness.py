"""The limit (31) on how far the homes' rebates (30) may differ."""

from collections.abc import Callable

import numpy as np

from mosaik_dr.core.arrays import Floats, kernel

_LEAST_BILL_SHARE = 0.1  # of the mean bill; a rebate is a share of at least this much
_MOST_STEPS = 20


class Fairness:
    """Holds the limit's multipliers. They weigh a home's bill by at most its own size, so the limit is soft."""

    def __init__(self, selfish_bill: Floats, hours: Floats, limit: float) -> None:
        """``hours`` (slot,) is zero outside the day that is billed."""
        self._selfish_bill, self._hours, self._radius = selfish_bill, hours, limit * len(selfish_bill)
        self._base = np.maximum(np.abs(selfish_bill), _LEAST_BILL_SHARE * np.abs(selfish_bill).mean() + 1e-9)
        self._multiplier = np.zeros(len(selfish_bill))

    def differences(self, p_kw: Floats, price_per_kwh: Floats) -> Floats:
        """(home,): each rebate less their mean."""
        rebate = (self._selfish_bill - (p_kw * price_per_kwh) @ self._hours) / self._base
        return np.asarray(rebate - rebate.mean())

    def solve(self, nearest: Callable[[Floats], Floats], rho_per_kw2h: float, price_per_kwh: Floats) -> Floats:
        """``nearest(further prices)`` within the limit, by proximal gradient steps on the multipliers."""
        slope = price_per_kwh * (self._hours > 0) / self._base[:, None]
        step = rho_per_kw2h / max((slope**2 @ self._hours).max(), 1e-9)
        for _ in range(_MOST_STEPS):
            p_kw = nearest(-(self._multiplier - self._multiplier.mean())[:, None] * slope)
            ahead = self._multiplier / step + self.differences(p_kw, price_per_kwh)
            before, self._multiplier = self._multiplier, step * _shrink(ahead, self._base / step, self._radius)
            if np.abs(self._multiplier - before).max() < 1e-5 * step:
                break
        return p_kw


@kernel
def _shrink(values: Floats, most: Floats, radius: float) -> Floats:
    """The y within ±``most`` that minimises |y − values|² / 2 + radius × max |y|, by bisection on that maximum."""
    low, high = 0.0, np.abs(values).max()
    for _ in range(50):
        level = (low + high) / 2
        pull = (np.maximum(np.abs(values) - level, 0) * (most > level)).sum()
        low, high = (level, high) if pull > radius else (low, level)
    return np.asarray(np.sign(values) * np.minimum(np.abs(values), np.minimum(most, low)))
