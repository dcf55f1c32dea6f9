"""Values on equal intervals, with short gaps filled, and their mean over any stretch of time."""

import numpy as np

from mosaik_dr.core.arrays import Bools, Floats, Ints
from mosaik_dr.inputs.limits import MAX_GAP_SECONDS
from mosaik_dr.inputs.zones import show


class Timeline:
    """Times are UTC seconds. ``first`` and ``stop`` bound the values that the file has."""

    def __init__(self, start: int, step: int, values: Floats, fill_with_zero: bool = False) -> None:
        known = np.flatnonzero(~np.isnan(values))
        self.step = step
        self.first, self.stop = start + step * int(known[0]), start + step * int(known[-1] + 1)
        values, known = values[known[0] : known[-1] + 1], known - known[0]
        gap = np.repeat(np.diff(known, append=len(values)) - 1, np.diff(known, append=len(values)))
        missing = np.isnan(values)
        self._absent = missing & (gap * step > MAX_GAP_SECONDS)
        self._filled = np.flatnonzero(missing & ~self._absent)
        self._how = "zero" if fill_with_zero else "straight lines"
        self._values = (
            np.nan_to_num(values) if fill_with_zero else np.interp(np.arange(len(values)), known, values[known])
        )
        self._sums = np.append(0.0, np.cumsum(self._values))
        self._absences = np.append(0, np.cumsum(self._absent)) if self._absent.any() else None

    def spans(self, starts: Ints, seconds: int) -> Bools:
        """Whether each stretch lies between the first value and the last."""
        return (starts >= self.first) & (starts + seconds <= self.stop)

    def covers(self, starts: Ints, seconds: int) -> Bools:
        """Whether each stretch is also clear of long gaps."""
        if self._absences is None:
            return self.spans(starts, seconds)
        first, last = self._intervals(starts, seconds)
        return np.asarray(self.spans(starts, seconds) & (self._absences[last + 1] == self._absences[first]))

    def nearest(self, starts: Ints, seconds: int) -> Ints:
        """Each stretch, moved to lie between the first value and the last."""
        return np.clip(starts, self.first, max(self.first, self.stop - seconds))

    def means(self, starts: Ints, seconds: int) -> Floats:
        first, last = self._intervals(starts, seconds)
        head = self.first + self.step * (first + 1) - starts
        tail = starts + seconds - self.first - self.step * last
        between = (self._sums[last] - self._sums[first + 1]) * self.step
        total = self._values[first] * head + between + self._values[last] * tail
        return np.where(first == last, self._values[first], total / seconds)

    def at(self, times: Ints) -> Floats:
        """The straight line through the middles of the intervals."""
        return np.interp((times - self.first) / self.step - 0.5, np.arange(len(self._values)), self._values)

    def gap_in(self, start: int, seconds: int) -> tuple[int, int]:
        """The beginning and end of the long gap that a stretch meets."""
        first = (start - self.first) // self.step
        inside = first + int(np.argmax(self._absent[first : first + seconds // self.step + 2]))
        before, after = int(np.argmin(self._absent[inside::-1])), int(np.argmin(self._absent[inside:]))
        return self.first + self.step * (inside - before + 1), self.first + self.step * (inside + after)

    def notes(self, name: str) -> list[str]:
        if not len(self._filled):
            return []
        return [
            f"Short gaps in '{name}' are filled with {self._how}: {len(self._filled)} of "
            f"{len(self._values)} values, "
            f"the first at {show(self.first + self.step * self._filled[0])} UTC."
        ]

    def _intervals(self, starts: Ints, seconds: int) -> tuple[Ints, Ints]:
        """The first and last interval that each stretch touches."""
        ends = (np.array([starts, starts + seconds - 1]) - self.first) // self.step
        first, last = np.minimum(np.maximum(ends, 0), len(self._values) - 1)
        return first, last
