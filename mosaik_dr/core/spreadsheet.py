"""Users' text in CSV files: a leading apostrophe keeps a spreadsheet from running it as a formula."""

import re

_RISKY = re.compile(r"'*[=+\-@\t\r]")


def as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _RISKY.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _RISKY.match(cell) else cell
