"""Seeded randomness. Every draw is a function of the seed and of a name, never of what was drawn before."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mosaik_dr.core.arrays import Floats

NOISE_BOUND = 3.0
"""No draw of noise lies more than this many standard deviations from zero."""

# A unit Gaussian cut at ±_CUT has the spread _CUT / NOISE_BOUND; dividing by that restores a spread of one.
_CUT = 2.9545386


@dataclass(frozen=True)
class Dice:
    seed: int

    def generator(self, *key: str | int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *(zlib.crc32(str(part).encode()) for part in key)])

    def noise(self, shape: int | tuple[int, ...], *key: str | int) -> Floats:
        """Truncated Gaussian noise of mean zero and standard deviation one."""
        tail = ndtr(-_CUT)
        draws: Floats = ndtri(self.generator(*key).uniform(tail, 1 - tail, shape))
        return draws * (NOISE_BOUND / _CUT)
