"""A table with a header row, such as the homes table."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs.cells import Sheet, plain, read_sheet, refuse_overflow
from mosaik_dr.inputs.text import naming


def read_table(
    path: str | Path,
    header_has: Collection[str] = (),
    *,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The stripped cells below the header of a CSV or xlsx file, indexed by line number.

    The header is the first row that holds one of the names in ``header_has``, in any letter case; without such
    names it is the first row that is nearly as full as any. Columns keep their spelling, and those with no
    name and no content are left out. ``attrs`` holds ``file``, ``decimal`` and ``assumptions``.
    """
    with naming(path):
        found = read_sheet(Path(path), encoding, sheet)
        row = _header_row(found, header_has)
        header, body, lines = found.cells[row], found.cells[row + 1 :], found.lines[row + 1 :]
        kept = np.array([not cell.startswith("#") for cell in body[:, 0]], dtype=bool) | (
            body[:, 1:] != ""
        ).any(1)
        body, lines = body[kept], lines[kept]
        refuse_overflow(header, body, lines)
        _check_names(list(header), list((body != "").any(axis=0)), int(found.lines[row]))
    frame = pd.DataFrame(
        body[:, header != ""], pd.Index(lines, name="line"), header[header != ""], dtype=object
    )
    frame.attrs = {"file": str(path), "decimal": found.decimal, "assumptions": found.notes}
    return frame


def _header_row(sheet: Sheet, header_has: Collection[str]) -> int:
    filled = [sum(map(bool, row)) for row in sheet.head]
    if not header_has:
        return next(row for row, count in enumerate(filled) if count > max(filled) / 2)
    wanted = set(map(plain, header_has))
    rows = [row for row, cells in enumerate(sheet.head) if wanted & set(map(plain, cells))]
    if not rows:
        names = " or ".join(f"'{name}'" for name in header_has)
        raise InputError(f"no row has a column named {names}. Add a header row that names the columns.")
    return max(rows, key=lambda row: filled[row])


def _check_names(header: list[str], used: list[bool], line: int) -> None:
    for name, count in Counter(plain(name) for name in header if name).items():
        if count > 1:
            raise InputError(f"line {line} names the column '{name}' {count} times. Keep one.")
    for position, name in enumerate(header[1:], 1):  # a first column without a name is a row count
        if not name and used[position]:
            raise InputError(
                f"column {position + 1} has values but no name in line {line}. Name or remove it."
            )
