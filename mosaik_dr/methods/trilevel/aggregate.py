"""The first level: what an aggregator may draw, and what that costs it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.methods.trilevel.program import Program

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Aggregate:
    """Devices of one name that bid as one. Arrays are (slot,), and the decision is their power in kW.

    The state, a mean temperature or the cars' kWh, is ``idle`` at each slot's end if they draw nothing. A kW adds
    ``gain`` to it in its own slot, and each later slot leaves the share ``kept`` of that.
    """

    idle: Floats
    gain: Floats
    kept: Floats
    state_min: Floats
    state_max: Floats
    min_kw: Floats
    max_kw: Floats
    ramp_kw: Floats
    """The greatest change from the slot before."""
    before_kw: float = np.nan
    """In the slot before the first, if that is known."""
    worth_per_kw: Floats | float = 0.0
    """Of what a kW in each slot leaves stored at the horizon's end."""

    @property
    def response(self) -> Floats:
        """(slot, slot): the state is ``idle + response @ kW``, as in (39)."""
        rows = [np.zeros(len(self.idle))]
        for slot, kept in enumerate(self.kept):
            rows.append(kept * rows[-1])
            rows[-1][slot] = self.gain[slot]
        return np.array(rows[1:])

    def add_to(self, program: Program, slack: Ints | None = None) -> Ints:
        """Its power as new variables, under (9) to (14), (17) to (22) or (24) to (27)."""
        slots, size = len(self.idle), np.abs(self.gain).max()  # the state counts in kW, whatever its unit
        low, high = (self.state_min - self.idle) / size, (self.state_max - self.idle) / size
        kw = program.variables(slots, self.min_kw, self.max_kw)
        if slack is None:
            added = program.variables(slots, low, high)
        else:
            added = program.variables(slots, -np.inf)
            program.require((1.0, added), (1.0, slack), low=low)
            program.require((1.0, added), (-1.0, slack), high=high)
        earlier = np.append(program.variables(1, 0, 0), added[:-1])
        program.require((-1.0, added), (self.kept, earlier), (self.gain / size, kw), low=0, high=0)
        program.require((1.0, kw[1:]), (-1.0, kw[:-1]), low=-self.ramp_kw[1:], high=self.ramp_kw[1:])
        if np.isfinite(self.before_kw):
            before_kw = np.clip(self.before_kw, self.min_kw[0], self.max_kw[0])
            program.require((1.0, kw[:1]), low=before_kw - self.ramp_kw[0], high=before_kw + self.ramp_kw[0])
        return kw

    def within_reach(self) -> tuple[Self, float]:
        """With its state's limits moved out as little as makes them attainable, and the farthest such move."""
        program = Program()
        slack = program.variables(len(self.idle))
        program.pay(slack, 1.0)
        kw = self.add_to(program, slack)
        state = self.idle + self.response @ program.solve().values[kw]
        low, high = np.minimum(self.state_min, state - _ROUNDING), np.maximum(self.state_max, state + _ROUNDING)
        moved = np.maximum(self.state_min - state, state - self.state_max).max(initial=0)
        return replace(self, state_min=low, state_max=high), float(moved)

    def range_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that any of its schedules draws in each slot."""
        program, each = Program(), np.eye(len(self.idle))
        extremes = np.fromiter(program.least(np.vstack([each, -each]), self.add_to(program)), float)
        return np.maximum(extremes[: len(each)], self.min_kw), np.minimum(-extremes[len(each) :], self.max_kw)


def add_bids(program: Program, aggregates: Sequence[Aggregate], cost_per_kw: Floats) -> Ints:
    """Every aggregate's power (aggregate, slot), at this cost less the worth of what it stores."""
    kw = np.zeros(cost_per_kw.shape, np.int64)
    for number, aggregate in enumerate(aggregates):
        kw[number] = aggregate.add_to(program)
        program.pay(kw[number], cost_per_kw[number] - aggregate.worth_per_kw)
    return kw


def stored_worth(aggregates: Sequence[Aggregate], kw: Floats) -> float:
    return float(sum(np.sum(aggregate.worth_per_kw * own) for aggregate, own in zip(aggregates, kw, strict=True)))
