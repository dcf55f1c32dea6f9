"""A trained generator, evaluated in numpy."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from mosaik_dr.core.arrays import Floats

Layers = Sequence[tuple[Any, Any]]
"""Each layer's weights (input, output) and biases (output,), as arrays of numpy or of JAX."""

# Stored weights rely on these three; a change needs a new format in weights.py.
_LEAK = 0.2
_MARGIN = 0.05  # lets a clearness reach 0 and 1
_SEASON_HOURS = 4.0


def perceptron(layers: Layers, values: Any, xp: ModuleType) -> Any:
    """Leaky rectifiers and a linear last layer. ``xp`` is numpy or jax.numpy."""
    for weights, biases in layers[:-1]:
        values = values @ weights + biases
        values = xp.maximum(values, _LEAK * values)
    return values @ layers[-1][0] + layers[-1][1]


def season(daylight_hours: Any) -> Any:
    """(..., 1): the length of the day as the networks take it."""
    return (daylight_hours[..., None] - 12) / _SEASON_HOURS


def generate(layers: Layers, noise: Any, daylight_hours: Any, xp: ModuleType) -> Any:
    """Clearness (sample, slot) from Gaussian noise (sample, latent) and the length of each sample's day."""
    output = perceptron(layers, xp.concatenate([noise, season(daylight_hours)], axis=1), xp)
    return xp.clip(0.5 + (0.5 + _MARGIN) * xp.tanh(output), 0, 1)


@dataclass(frozen=True)
class PvGenerator:
    """Makes days of clearness: PV output as a share, 0 to 1, of that under a clear sky."""

    layers: Layers
    daylight_hours: tuple[float, float]
    """Of the shortest and the longest day that it was trained on."""
    noon_hour: float
    """How many hours into its day the middle of daylight lies."""

    @property
    def latent(self) -> int:
        return len(self.layers[0][0]) - 1

    def clearness(self, noise: Floats, daylight_hours: Floats | float) -> Floats:
        """(sample, slot), on the equal slots of its own day."""
        hours = np.broadcast_to(np.clip(daylight_hours, *self.daylight_hours), len(noise))
        return np.asarray(generate(self.layers, noise, hours, np))

    def clearness_at(self, noise: Floats, daylight_hours: float, hours_from_noon: Floats) -> Floats:
        """(sample, time) at any site. A day longer or shorter than all it knows is the nearest one, stretched."""
        slots = self.clearness(noise, daylight_hours)
        known_hours = np.clip(daylight_hours, *self.daylight_hours)
        hours = self.noon_hour + known_hours * np.clip(hours_from_noon / max(daylight_hours, 1e-3), -0.5, 0.5)
        position = np.clip(hours / 24 * slots.shape[1] - 0.5, 0, slots.shape[1] - 1)
        before, after = np.floor(position).astype(int), np.ceil(position).astype(int)
        return np.asarray(slots[:, before] + (position - before) * (slots[:, after] - slots[:, before]))
