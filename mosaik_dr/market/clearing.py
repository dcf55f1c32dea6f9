"""The operator's step in a negotiation: the power nearest to a wish, at the cost of supply and within limits."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mosaik_dr.core.arrays import Floats, Ints, kernel
from mosaik_dr.network.power_limits import PowerLimits

HARD_LIMIT = 10.0
"""Times the highest price: what a kWh beyond a hard limit costs, so that the homes' needs win in the end."""
_MOST_SWEEPS = 200
_TOLERANCE_KW = 1e-4


class Balance(NamedTuple):
    """The sum of ``gain`` (point, slot) times power costs the one price below ``target_kw`` and the other above."""

    gain: Floats
    target_kw: Floats
    below_per_kwh: Floats
    above_per_kwh: Floats


def with_import_limit(limits: PowerLimits, most_kw: Floats) -> PowerLimits:
    """One more limit, of ``most_kw`` (slot,) on the sum of all power."""
    return PowerLimits(
        sparse.csr_array(sparse.vstack([limits.gain, np.ones((1, limits.gain.shape[1]))])),
        np.vstack([limits.low_kw, np.full(len(most_kw), -np.inf)]),
        np.vstack([limits.high_kw, most_kw]),
        np.append(limits.is_balance, False),
    )


def clear(
    wish_kw: Floats, rho: Floats | float, balance: Balance, limits: PowerLimits, most_per_kwh: float, prices: Floats
) -> Floats:
    """The power p (point, slot) that minimises ρ/2 × |p − wish|² plus the balance's cost, in each slot.

    ρ is per kW² and hour, and may differ by slot. A kWh beyond a limit costs ``most_per_kwh``. ``prices`` (slot,
    limit + 1) holds the multipliers, the balance's last; they are improved in place, one at a time (Hildreth's
    method), so a like problem's are a good start.
    """
    gain = limits.gain
    p_kw = (wish_kw - (gain.T @ prices[:, :-1].T + balance.gain * prices[:, -1]) / rho).T.copy()
    rows = gain.indptr.astype(np.int64), gain.indices.astype(np.int64), gain.data
    bounds = (np.ascontiguousarray(part) for part in (limits.low_kw, limits.high_kw, *balance))
    _ascend(p_kw, prices, np.full(len(p_kw), rho), most_per_kwh, *rows, *bounds)
    return np.ascontiguousarray(p_kw.T)


@kernel
def _ascend(
    p_kw: Floats, prices: Floats, rhos: Floats, most: float, start: Ints, point: Ints, gain: Floats,
    low_kw: Floats, high_kw: Floats, weight: Floats, target_kw: Floats, below: Floats, above: Floats,
) -> None:  # fmt: skip
    for t in range(len(p_kw)):
        power, price, rho = p_kw[t], prices[t], rhos[t]
        for _ in range(_MOST_SWEEPS):
            total_kw, give = 0.0, 0.0
            for i in range(len(power)):
                total_kw += weight[i, t] * power[i]
                give += weight[i, t] ** 2 / rho
            rise = min(max(price[-1] + (total_kw - target_kw[t]) / give, below[t]), above[t]) - price[-1]
            price[-1] += rise
            for i in range(len(power)):
                power[i] -= weight[i, t] * rise / rho
            moved_kw = 0.0
            for row in range(len(low_kw)):
                total_kw, give = 0.0, 1e-12
                for k in range(start[row], start[row + 1]):
                    total_kw += gain[k] * power[point[k]]
                    give += gain[k] ** 2 / rho
                free_kw = total_kw + give * price[row]
                beyond_kw = free_kw - min(max(free_kw, low_kw[row, t]), high_kw[row, t])
                rise = min(max(beyond_kw / give, -most), most) - price[row]
                if rise != 0:
                    price[row] += rise
                    moved_kw = max(moved_kw, abs(rise) * give)
                    for k in range(start[row], start[row + 1]):
                        power[point[k]] -= gain[k] * rise / rho
            if moved_kw < _TOLERANCE_KW:
                break
