"""Scenario reduction by the Kantorovich distance.

Heitsch and Römisch, "Scenario reduction algorithms in stochastic programming", name the two directions.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mosaik_dr.core.arrays import Floats, Ints

Reduction = Literal["fast-forward", "backward", "backward-both"]


class Reduced(NamedTuple):
    kept: Ints
    """The samples that stay, ascending."""
    probability: Floats
    distance: float
    """The Kantorovich distance from all samples to these."""


def normalised(quantities: Sequence[Floats]) -> Floats:
    """(sample, feature) from quantities (sample, step), each scaled from its least value, 0, to its greatest, 1."""
    return np.hstack([(values - values.min()) / (np.ptp(values) or 1.0) for values in quantities])


def reduce_samples(
    features: Floats, count: int, method: Reduction = "fast-forward", probability: Floats | None = None
) -> Reduced:
    """Keep ``count`` rows of ``features`` (sample, feature), or fewer if there are not so many different ones.

    Each sample's probability, by default the same for all, goes to the kept one that is nearest to it.
    """
    if probability is None:
        probability = np.full(len(features), 1 / len(features))
    distance, count = cdist(features, features), min(count, len(features))
    if method == "fast-forward":
        kept = _select_forward(distance, probability, count)
    else:
        kept = _remove_backward(distance, probability, count, by_both=method == "backward-both")
    gathered = np.bincount(distance[:, kept].argmin(axis=1), probability, count).astype(float)
    return Reduced(kept[gathered > 0], gathered[gathered > 0], float(probability @ distance[:, kept].min(axis=1)))


def _select_forward(distance: Floats, probability: Floats, count: int) -> Ints:
    """Add, one at a time, the sample that lowers the Kantorovich distance most."""
    kept, to_kept = np.zeros(len(distance), bool), np.full(len(distance), np.inf)
    for _ in range(count):
        chosen = np.where(kept, np.inf, probability @ np.minimum(distance, to_kept[:, None])).argmin()
        kept[chosen], to_kept = True, np.minimum(to_kept, distance[:, chosen])
    return np.flatnonzero(kept)


def _remove_backward(distance: Floats, probability: Floats, count: int, by_both: bool) -> Ints:
    """Merge, one at a time, the pair whose weighed distance is least. Of the two, the less probable one goes."""
    apart, held = distance + np.diag(np.full(len(distance), np.inf)), probability.copy()
    kept = np.ones(len(distance), bool)
    for _ in range(len(distance) - count):
        weighed = apart * (np.outer(held, held) if by_both else held[:, None])
        pair = divmod(int(weighed.argmin()), len(held))
        removed, receiver = sorted(pair, key=lambda sample: held[sample])
        held[receiver] += held[removed]
        apart[removed], apart[:, removed], kept[removed] = np.inf, np.inf, False
    return np.flatnonzero(kept)
