"""A column of time stamps, as wall-clock seconds and the offsets that it states."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs.dates import ORDERS, likely_orders, looks_like_date, readings
from mosaik_dr.inputs.numbers import Texts
from mosaik_dr.inputs.zones import DAY, suffix_offset

_TIME_START = re.compile(
    r"(?:,?\s+(?:-\s+|at\s+)?|(?<=\d)[Tt_])(?=\d{1,2}(?:[:h]\d\d|\.\d\d(?:$|\.\d\d$)|\s?[AaPp][Mm]))"
)
_COMPACT = re.compile(r"(\d{8})[Tt:_ ]?(\d\d)(\d\d)?(\d\d)?([Zz]|[-+][\d:]+)?")
_TIME = re.compile(
    r"(\d{1,2})(?:[:.h]([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))?|(?=\s?[ap]m))\s*(?:([ap])\.?m\.?)?"
    r"(?:\s*(?:uhr|h)\b)?\s*\(?([a-z]{1,5}|(?:utc|gmt)?\s?[-+−][\d:]+)?\)?",
    re.IGNORECASE,
)
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+(?=.*\d:\d\d)|(?<=:\d\d)/(?=\d{4})")
_TIME_RANGE = re.compile(r"(\d{1,2}:\d\d)\s*[-–]\s*(\d{1,2}:\d\d)")


@dataclass(frozen=True)
class Stamps:
    wall: Ints
    offset: Floats
    """Seconds east of Greenwich; NaN where the stamp does not say."""
    lines: Ints
    length: Ints | None = None
    """Wall-clock seconds to the end of each interval, where the file gives both ends."""
    marks: str | None = None
    """Which end of its interval a stamp is, if the layout says: "start" or "end"."""

    def take(self, rows: Ints) -> "Stamps":
        length = None if self.length is None else self.length[rows]
        return replace(self, wall=self.wall[rows], offset=self.offset[rows], lines=self.lines[rows], length=length)


@dataclass(frozen=True)
class ParsedStamps:
    stamps: Stamps
    notes: list[str]
    doubt: str | None
    """Set if the order of day and month is open; the stamps then follow one of the possible orders."""


def looks_like_stamp(cell: str) -> bool:
    date, time = _date_and_time(_first_and_last(cell)[0])
    return not cell.isdigit() and (looks_like_date(date) or bool(time and readings(date)))


@lru_cache(maxsize=4096)
def time_of_day(text: str) -> tuple[int, float] | None:
    """Seconds since midnight, and the offset from UTC or NaN."""
    found = _TIME.fullmatch(text)
    if not found or (found[4] and int(found[1]) > 12):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    seconds = 3600 * hour + 60 * int(found[2] or 0) + round(float((found[3] or "0").replace(",", ".")))
    offset = suffix_offset(found[5] or "")
    if seconds > DAY or (offset is None and found[5] and not found[5].isalpha()):
        return None
    return seconds, np.nan if offset is None else offset


def time_range(cell: str) -> tuple[str, str]:
    """Both ends of "00:00-00:15"; the second is empty for a single time."""
    found = _TIME_RANGE.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def is_time_of_day(cell: str) -> bool:
    return ":" in cell and time_of_day(time_range(cell)[0]) is not None


def spell_out(cell: str) -> str:
    """A stamp written as one number: 202401311200, Unix seconds or milliseconds, or a spreadsheet's days."""
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", cell) or not re.fullmatch(r"\d+([.,]\d*)?", cell):
        return cell
    number = float(cell.replace(",", "."))
    if 20_000 < number < 80_000:
        return str(dt.datetime(1899, 12, 30) + dt.timedelta(seconds=round(number * DAY)))
    seconds = number / 1000 if number > 1e11 else number
    return str(dt.datetime.fromtimestamp(round(seconds), dt.UTC)) if 3e8 < seconds < 5e9 else cell


def parse_stamps(cells: Texts, ends: Texts | None, lines: Ints, order: str | None, per_row: int = 1) -> ParsedStamps:
    """Read stamps, or ranges of two. ``per_row`` is the number of values that share a row's date."""
    if ends is None and _first_and_last(cells[0])[1]:
        cells, ends = np.array([_first_and_last(cell) for cell in cells], dtype=object).T
    column = _Column.split(cells, lines)
    orders = [order] if order else likely_orders(column.dates, per_row > 1 or len(set(column.seconds)) > 1)
    notes, doubt = [], None
    if len(orders) > 1 and re.match(r"\d+\.\d+\.\d{4}", cells[0]):
        orders = ["dmy"]
        notes.append(f"Dates with dots, such as '{cells[0]}', are read day first; `date_order` sets another order.")
    if len(orders) > 1:
        choices = " or ".join(f"'{order}'" for order in orders)
        doubt = f"line {lines[0]}: '{cells[0]}' has no clear day and month. Set `date_order` to {choices}."
    chosen = orders[0] if orders else max(ORDERS, key=lambda order: sum(order in date for date in column.dates))
    wall = column.wall(chosen)
    if ends is None:
        marks = "end" if any(re.search(r"(?<![:\d+-])24:00", cell) for cell in cells[column.seconds == DAY]) else None
        return ParsedStamps(Stamps(wall, column.offset, lines, None, marks), notes, doubt)
    if is_time_of_day(ends[0]):
        length = (np.array([(time_of_day(end) or (0, 0))[0] for end in ends]) - column.seconds) % DAY
    else:
        length = _Column.split(np.where(ends == "", cells, ends), lines).wall(chosen) - wall
    return ParsedStamps(Stamps(wall, column.offset, lines, length, "start"), notes, doubt)


@dataclass(frozen=True)
class _Column:
    """Stamps taken apart, before the order of day and month is known."""

    cells: Texts
    lines: Ints
    dates: list[dict[str, int]]
    """The readings of each distinct date."""
    codes: Ints
    """Each row's place in ``dates``."""
    seconds: Ints
    offset: Floats

    @classmethod
    def split(cls, cells: Texts, lines: Ints) -> "_Column":
        parts = np.array([_date_and_time(cell) for cell in cells], dtype=object)
        codes, date_texts = pd.factorize(parts[:, 0])
        time_codes, time_texts = pd.factorize(parts[:, 1])
        dates = [readings(text) for text in date_texts]
        times = np.array([time_of_day(text or "0:00") or (-1, 0) for text in time_texts])[time_codes]
        if np.any(bad := (times[:, 0] < 0) | np.array([not date for date in dates])[codes]):
            raise InputError(
                f"line {lines[bad][0]}: '{cells[bad][0][:60]}' is not a date and time. "
                "Write it like 2024-01-31 18:30, or remove the row."
            )
        return cls(cells, lines, dates, codes, times[:, 0].astype(np.int64), times[:, 1].astype(np.float64))

    def wall(self, order: str) -> Ints:
        if np.any(bad := np.array([order not in date for date in self.dates])[self.codes]):
            raise InputError(
                f"line {self.lines[bad][0]}: '{self.cells[bad][0]}' is not a date in the order '{order}'. "
                "Write all dates alike, and check `date_order`."
            )
        return np.array([date[order] for date in self.dates], dtype=np.int64)[self.codes] * DAY + self.seconds


def _first_and_last(cell: str) -> tuple[str, str]:
    first, *last = _RANGE.split(cell, maxsplit=1)
    return (first, last[0]) if last and ":" in first else (cell, "")


def _date_and_time(cell: str) -> tuple[str, str]:
    cell = cell.lstrip("'")
    if compact := _COMPACT.fullmatch(cell):
        return compact[1], f"{compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5] or ''}"
    gap = _TIME_START.search(cell, 6)
    return (cell[: gap.start()], cell[gap.end() :]) if gap else (cell, "")
