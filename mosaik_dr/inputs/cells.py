"""A CSV file of any separator, or a workbook, as a rectangle of stripped strings."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mosaik_dr.core.arrays import Ints
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs.limits import HEAD_ROWS, MAX_CELLS, MAX_ROWS
from mosaik_dr.inputs.numbers import Texts, decimal_mark
from mosaik_dr.inputs.text import decode, read_bytes
from mosaik_dr.inputs.workbook import is_workbook, workbook_rows

_BLANKS = re.compile(r"\s+(?!\s|\d{1,2}:\d\d|[(\[]|[AaPp][Mm]\b)")
"""Blanks between columns; not those inside "2024-01-01 1:00 PM" or "Power (kW)"."""
_ONE_COLUMN = "\0"


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty."""

    cells: Texts
    """(row, column)"""
    lines: Ints
    """Each row's line number in the file."""
    separator: str | None
    """None for a workbook."""
    notes: list[str]

    @property
    def head(self) -> list[list[str]]:
        """The rows in which a header may stand."""
        return [list(row) for row in self.cells[:HEAD_ROWS]]

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, if the table as a whole shows it."""
        cells = set(sample(self.cells.ravel(), 20_000))
        points = self.separator == "," and not any(re.fullmatch(r"[-+\d.]*,\d+", cell) for cell in cells)
        return decimal_mark(cells) or ("." if points else None)


def sample(cells: Texts, size: int = 200) -> Texts:
    """Rows from all over an array."""
    if len(cells) <= size:
        return cells
    return cells[np.sort(np.random.default_rng(0).integers(len(cells), size=size))]


def plain(name: str) -> str:
    """A name without the differences of case and padding."""
    return " ".join(name.casefold().split())


def read_sheet(path: Path, encoding: str | None = None, sheet: str | None = None) -> Sheet:
    data = read_bytes(path)
    if is_workbook(data):
        return Sheet(*_rectangle(workbook_rows(data, sheet)), None, [])
    text, notes = decode(data, encoding)
    if text.count("\n") > MAX_ROWS:
        raise _too_large()
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError("this is a web page or XML, not a table. Download the data as CSV or xlsx.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text)
    return Sheet(*_rectangle(_split(text, separator)), separator, notes)


def refuse_overflow(header: Texts, body: Texts, lines: Ints) -> None:
    """A row longer than the header has been split in the wrong places, so its cells have moved."""
    named = np.flatnonzero(header != "")
    extra = np.flatnonzero((body[:, named[-1] + 1 :] != "").any(axis=1))
    if len(extra):
        raise InputError(
            f"line {lines[extra[0]]} has more cells than the header has names. Name every column, and put "
            "quotes around cells that hold the separator, such as numbers with a decimal comma."
        )


def _separator(text: str) -> str:
    """Commas also occur inside numbers, so another separator wins if most lines have it."""
    head = re.sub(r'"[^"]*"', "x", text[:1_000_000])
    lines = [line for line in head.split("\n") if line.strip() and not line.startswith("#")][: 3 * HEAD_ROWS]
    lines = [re.sub(r"(?<=[;,])\t+|\t+(?=[;,])", "", line) for line in lines]
    commas = {line.count(",") for line in lines}
    for separator in "\t;|":
        share = sum(separator in line for line in lines) / max(len(lines), 1)
        if share == 1 or (share >= 0.5 and (len(commas) > 1 or commas == {0})):
            return separator
    numbers = sum(bool(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line)) for line in lines)
    if (
        0 in commas
        and numbers > len(lines) / 2
        and "," not in "".join(line for line in lines if re.search("[A-Za-z]", line))
    ):
        return _ONE_COLUMN
    counts = {mark: sum(mark in line for line in lines[len(lines) // 2 :]) for mark in ",;\t|"}
    if any(counts.values()):
        return max(counts, key=lambda mark: counts[mark])
    spaced = all(_BLANKS.search(line.strip()) for line in lines)
    return " " if spaced and sum(map(_has_words, lines)) <= len(lines) / 2 else ","


def _has_words(line: str) -> bool:
    return re.search(r"[^\W\d]{3}", line) is not None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator in (" ", _ONE_COLUMN):
        for number, line in enumerate(text.split("\n"), 1):
            yield number, _BLANKS.split(line.strip()) if separator == " " else [line]
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and text.count('"') % 2:
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {number} opens a quote that is not closed, or is far too long. Mend it.") from None


def _rectangle(numbered: Iterable[tuple[int, list[str]]]) -> tuple[Texts, Ints]:
    rows, lines, width = [], [], 0
    for number, raw in numbered:
        row = list(map(sys.intern, map(str.strip, raw)))
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
            lines.append(number)
            width = max(width, len(row))
        if number > MAX_ROWS or len(rows) * width > MAX_CELLS:
            raise _too_large()
    if not rows:
        raise InputError("the file is empty. Check that it was saved or downloaded in full.")
    for row in rows:
        row.extend([""] * (width - len(row)))
    return np.array(rows, dtype=object), np.array(lines, dtype=np.int64)


def _too_large() -> InputError:
    return InputError(
        f"the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
        "Keep only the rows and columns that you need."
    )
