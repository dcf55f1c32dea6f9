"""Means, worst cases and paired differences over seeds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

KEY_FIGURES = (
    "total_cost",
    "imbalance_kwh",
    "peak_kw",
    "violation_minutes",
    "v_min_pu",
    "loss_kwh",
    "comfort_violation_kh",
    "ev_shortfall_kwh",
)
MORE_IS_BETTER = ("v_min_pu", "stored_change_kwh", "operator_balance")
COLUMNS = ("figure", "seeds", "mean", "worst", "pairs", "difference", "difference_low", "difference_high")
_CONFIDENCE = 0.95


def figures_of(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """The numbers that a run gave; None is one that it could not give."""
    return {
        key: value
        for key, value in summary.items()
        if key not in ("format", "seed") and (value is None or type(value) in (int, float))
    }


def paired_statistics(case: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """Both are (seed, figure), with NaN for what is missing. A pair is a seed for which both have the figure.

    The interval is Student's, on the differences within pairs; it needs two of them.
    """
    from scipy.special import stdtrit

    differences = (case - baseline)[case.columns]
    pairs, mean = differences.count(), differences.mean()
    half_width = stdtrit((pairs - 1).where(pairs > 1), (1 + _CONFIDENCE) / 2) * differences.std() / np.sqrt(pairs)
    worst = case.max().mask(case.columns.isin(MORE_IS_BETTER), case.min())
    values = (case.columns, case.count(), case.mean(), worst, pairs, mean, mean - half_width, mean + half_width)
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True))).reset_index(drop=True)
