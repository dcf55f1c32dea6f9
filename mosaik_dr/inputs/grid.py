"""From rows in the file's order and clock to equal intervals in UTC."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mosaik_dr.core.arrays import Bools, Floats, Ints
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs.limits import MAX_INTERVALS
from mosaik_dr.inputs.stamps import Stamps
from mosaik_dr.inputs.steps import mode
from mosaik_dr.inputs.zones import DAY, Instants, misfits, offsets_at, show


@dataclass(frozen=True)
class Axis:
    """Equal intervals in UTC."""

    start: int
    step: int
    offsets: Ints
    """Of the file's own clock, in each interval."""

    @property
    def times(self) -> Ints:
        return self.start + self.step * np.arange(len(self.offsets))


class Grid:
    """Where each row goes. It depends on the times alone, so columns share it."""

    def __init__(self, stamps: Stamps, lengths: Ints, zone: str | None, at_end: bool) -> None:
        self.stamps, self.lengths, self._zone = stamps, lengths, zone
        utc, self._skipped, self._second_pass = _to_utc(stamps, lengths, zone or "UTC", at_end)
        if self._skipped.all():
            raise self._skipped_error(0)
        step = int(np.gcd.reduce(lengths))
        self._stray = ~self._skipped & (utc % step != mode(utc[~self._skipped] % step))
        self._rows = np.flatnonzero(~self._skipped & ~self._stray)
        self._utc = utc
        start, stop = int(utc[self._rows].min()), int((utc + lengths)[self._rows].max())
        if max(stop - start, lengths.sum()) // step > MAX_INTERVALS:
            raise InputError(
                f"from {show(start)} to {show(stop)} there are more than {MAX_INTERVALS:,} intervals of "
                f"{step} s. Check the first and last date, or keep only the part that you need."
            )
        self.axis = Axis(start, step, self._offsets(np.arange(start, stop, step)))

    def place(self, values: Floats, additive: bool) -> tuple[Floats, list[str]]:
        """One value per interval, NaN where there is none. Energy and volume are ``additive``."""
        notes = self._check_dropped(values)
        rows, utc = self._rows, self._utc[self._rows]
        once = rows[self._second_pass[rows] > 0]
        if len(once):
            notes.append(_repeated_hour_note(self.stamps.lines[once[0]], additive))
        if additive:
            values = np.where(self._second_pass > 0, values / 2, values)
            rows, utc = np.append(rows, once), np.append(utc, self._utc[once] + self._second_pass[once])
        rows, slots = self._slots(rows, utc)
        rows, slots = rows[~np.isnan(values[rows])], slots[~np.isnan(values[rows])]
        result = np.full(len(self.axis.offsets), np.nan)
        result[slots] = values[rows]
        if np.any(clash := result[slots] != values[rows]):
            raise self._clash_error(rows[slots == slots[clash][0]], values)
        if repeats := len(slots) - np.count_nonzero(~np.isnan(result)):
            notes.append(f"Rows that repeat another's time and value are counted once ({repeats}).")
        return result, notes

    def _slots(self, rows: Ints, utc: Ints) -> tuple[Ints, Ints]:
        """A row that is longer than the step fills several intervals."""
        counts = self.lengths[rows] // self.axis.step
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(rows, counts), np.repeat((utc - self.axis.start) // self.axis.step, counts) + within

    def _offsets(self, times: Ints) -> Ints:
        if self._zone is not None:
            return offsets_at(times, self._zone)
        order = self._rows[np.argsort(self._utc[self._rows])]
        nearest = np.searchsorted(self._utc[order], times, side="right") - 1
        return self.stamps.offset[order][nearest].astype(np.int64)

    def _check_dropped(self, values: Floats) -> list[str]:
        if np.any(bad := self._skipped & (np.nan_to_num(values) != 0)):
            raise self._skipped_error(int(np.argmax(bad)))
        if np.any(bad := self._stray & ~np.isnan(values)):
            raise InputError(
                f"line {self.stamps.lines[bad][0]}: {show(self.stamps.wall[bad][0])} lies between the other "
                f"times, which are {self.axis.step / 60:g} minutes apart. Correct or remove the row."
            )
        reasons = {
            "in the hour that the clocks skip": self._skipped,
            "between the regular times": self._stray,
        }
        return [
            f"Rows without a reading {reason} are left out (line {self.stamps.lines[rows][0]})."
            for reason, rows in reasons.items()
            if rows.any()
        ]

    def _skipped_error(self, row: int) -> InputError:
        return InputError(
            f"line {self.stamps.lines[row]} has a value at {show(self.stamps.wall[row])}, in the hour "
            f"that the clocks of {self._zone} skip. If the file ignores summer time, set `timezone` to a "
            "fixed offset such as 'UTC+1'."
        )

    def _clash_error(self, rows: Ints, values: Floats) -> InputError:
        one, other = rows[0], rows[values[rows] != values[rows[0]]][0]
        return InputError(
            f"lines {self.stamps.lines[one]} and {self.stamps.lines[other]} give different values for "
            f"{show(self.stamps.wall[other])}. Remove one; if the clocks went back then, set "
            "`timezone` to the place's zone, such as 'Europe/Berlin'."
        )


def _repeated_hour_note(line: int, additive: bool) -> str:
    treatment = "its total is shared between both passes" if additive else "the second pass is missing"
    return f"The hour that the clocks repeat appears only once (line {line}); {treatment}."


def _to_utc(stamps: Stamps, lengths: Ints, zone: str, at_end: bool) -> tuple[Ints, Bools, Ints]:
    """Each row's start; whether the clocks skip it; and the seconds to a second pass that the file lacks."""
    stated = ~np.isnan(stamps.offset)
    back = lengths * at_end
    # An end is written either as the clock then shows, or as the start plus the length.
    as_shown = at_end and misfits(stamps.wall, zone) < misfits(stamps.wall - back, zone)
    wall = stamps.wall if as_shown else stamps.wall - back
    instants = Instants.of(wall, zone)
    second, lacking = _passes(wall, instants.repeated)
    skipped = instants.skipped & ~stated
    utc = np.where(skipped, wall, np.where(second, instants.late, instants.early)) - back * as_shown
    utc = np.where(stated, stamps.wall - back - np.nan_to_num(stamps.offset).astype(np.int64), utc)
    return utc, skipped, np.where(lacking & ~stated, instants.late - instants.early, 0)


def _passes(wall: Ints, repeated: Bools) -> tuple[Bools, Bools]:
    """The rows that are the second pass of a repeated hour, and those that stand for both passes."""
    second, lacking = np.zeros((2, len(wall)), dtype=bool)
    newest_first = np.sum(np.diff(wall) < 0) > 0.9 * np.sum(np.diff(wall) != 0)
    for day in np.unique(wall[repeated] // DAY):
        rows = np.flatnonzero(repeated & (wall // DAY == day))[:: -1 if newest_first else 1]
        second[rows] = pd.Series(rows).groupby(wall[rows]).cumcount() % 2 == 1
        if not second[rows].any() and wall.min() == wall[rows].min() and wall.max() > wall[rows].max():
            second[rows] = True  # the file begins in the second pass
        lacking[rows] = not second[rows].any() and wall.max() > wall[rows].max()
    return second, lacking
