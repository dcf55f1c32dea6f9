"""All that passes between a coordinator and the homes: a signal goes down, a response comes up."""

from typing import NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.devices.tasks import Curve


class Signal(NamedTuple):
    """What each of some homes would pay for its net power, and for its reactive power (home, slot)."""

    curve: Curve
    price_per_kvarh: Floats

    @classmethod
    def tariff(cls, homes: int, buy_per_kwh: Floats, sell_per_kwh: Floats) -> "Signal":
        """The same prices (slot,) for every home. Selling never pays more than buying costs."""
        prices = np.stack([np.minimum(sell_per_kwh, buy_per_kwh), buy_per_kwh], axis=1)
        shape = (homes, len(prices))
        return cls(Curve(np.zeros((*shape, 1)), np.tile(prices, (homes, 1, 1))), np.zeros(shape))

    def take(self, homes: Ints | slice) -> "Signal":
        return Signal(Curve(*(part[homes] for part in self.curve)), self.price_per_kvarh[homes])


class Response(NamedTuple):
    """Net power (home, slot), and each home's own cost: its discomfort less the worth of what it leaves stored."""

    p_kw: Floats
    q_kvar: Floats
    own_cost: Floats
