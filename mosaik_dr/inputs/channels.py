"""The series that a table holds, side by side or one below another, and finding one by its name."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mosaik_dr.core.arrays import Ints
from mosaik_dr.core.errors import InputError, suggest
from mosaik_dr.inputs.cells import plain
from mosaik_dr.inputs.header import Body, mostly
from mosaik_dr.inputs.layout import Times
from mosaik_dr.inputs.numbers import Texts, is_missing, is_number
from mosaik_dr.inputs.units import without_unit

_IDENTITY = re.compile(
    r"(.*[ _]|lcl|data)?id|"
    r"(customer|meter|home|house|household|site|channel|node|nmi|mpan)([ _]?(id|no\.?|number))?",
    re.IGNORECASE,
)
_NEARLY_A_NUMBER = re.compile(r"[^\w\s]{0,2}\s?\d[\d.,]*\s?\D{0,8}")


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    heading: str
    """The name of its column, which may state a unit."""
    labels: frozenset[str]
    """All that identifies it, in plain spelling: its heading, meter, category and so on."""
    rows: Ints
    columns: list[int]


class Channels:
    def __init__(self, body: Body, times: Times | None) -> None:
        self._body = body
        self.all = _find(body, times)
        self._by_name: dict[str, list[Channel]] = {}
        for channel in self.all:
            self._by_name.setdefault(plain(channel.name), []).append(channel)

    def pick(self, name: str | None, key: str = "column") -> Channel:
        """The channel of that name; without a name, the only one that has values."""
        if name is None:
            found = [channel for channel in self.all if self._has_values(channel)]
            if not found:
                raise InputError("no column holds numbers. Check the separator and that the values are there.")
        else:
            found = self._matching(name)
            if not found:
                known = suggest(name, [channel.name for channel in self.all])
                raise InputError(f"there is no `{key}` '{name}' with numbers in it. {known}")
        if len(found) == 1:
            return found[0]
        if len({plain(channel.name) for channel in found}) == 1:
            raise InputError(f"{len(found)} columns are named '{found[0].name}'. Give each its own name.")
        names = ", ".join(f"'{channel.name}'" for channel in found[:20]) + (", ..." if len(found) > 20 else "")
        raise InputError(f"the file holds {len(found)} series. Set `{key}` to one of: {names}.")

    def has_values(self, name: str) -> bool:
        return any(map(self._has_values, self._matching(name)))

    def _matching(self, name: str) -> list[Channel]:
        parts = set(map(plain, name.split("/")))
        return self._by_name.get(plain(name)) or [
            channel for channel in self.all if plain(name) in channel.labels or parts <= channel.labels
        ]

    def _has_values(self, channel: Channel) -> bool:
        return not all(is_missing(self._body.cells[row, i]) for row in channel.rows for i in channel.columns)


def _find(body: Body, times: Times | None) -> list[Channel]:
    taken = {*times.columns, *times.across} if times else set()
    others = [i for i in range(len(body.names)) if i not in taken and not _counts_rows(body, i)]
    if times and times.across:
        values, labels = {-1: list(times.across)}, others
    else:
        values = {i: [i] for i in others if _holds_values(body.names[i], body.cells[:, i])}
        labels = [i for i in others if i not in values]
    keys = _keys(body, labels, times.parsed.stamps.wall) if times else []
    constant = [i for i in labels if len(set(body.cells[:, i])) == 1 and _may_be_key(body, i)]
    channels = []
    for key, rows in _groups(body.cells, keys).items():
        for position, columns in values.items():
            heading = "" if position < 0 else body.names[position] or str(position + 1)
            name = "/".join([*key, heading] if len(values) > 1 or not key else key) or "values"
            known = [*key, *body.cells[0, constant], heading, without_unit(heading)]
            channels.append(Channel(name, heading, frozenset(map(plain, known)), rows, columns))
    return channels


def _counts_rows(body: Body, column: int) -> bool:
    """The unnamed first column 0, 1, 2, ... that data frames are saved with."""
    if column > 0 or len(body.names) == 1 or plain(body.names[0]) not in ("", "index", "#", "unnamed: 0"):
        return False
    cells = body.cells[:, 0]
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _holds_values(name: str, cells: Texts) -> bool:
    """Cells such as "0.5 kW" count too: they are refused later, and no other column is taken instead."""
    if _IDENTITY.fullmatch(name) and _identifies(cells):
        return False
    if all(map(is_missing, cells)):
        return bool(name)
    return mostly(cells, lambda cell: is_number(cell) or _NEARLY_A_NUMBER.fullmatch(cell))


def _identifies(cells: Texts) -> bool:
    """Names or whole numbers, as opposed to the readings in a column that happens to be named "house"."""
    return not any(is_number(cell) and not cell.isdigit() for cell in set(cells))


def _may_be_key(body: Body, column: int) -> bool:
    return bool(_IDENTITY.fullmatch(body.names[column])) or not mostly(body.cells[:, column], is_number)


def _keys(body: Body, labels: list[int], wall: Ints) -> list[int]:
    """The columns that tell series apart: meters' names, and whatever else separates rows of one time."""
    keys = []
    seen = pd.factorize(wall)[0]
    for column in labels:
        codes, values = pd.factorize(body.cells[:, column])
        if not (1 < len(values) < len(codes) and _may_be_key(body, column)):
            continue
        finer = pd.factorize(seen * len(values) + codes)[0]
        if _IDENTITY.fullmatch(body.names[column]) or finer.max() - seen.max() > 0.05 * len(codes):
            keys.append(column)
            seen = finer
    return keys


def _groups(cells: Texts, keys: list[int]) -> dict[tuple[str, ...], Ints]:
    if not keys:
        return {(): np.arange(len(cells))}
    groups = pd.DataFrame(cells[:, keys]).groupby(list(range(len(keys))), sort=False).indices
    return {key if isinstance(key, tuple) else (key,): rows for key, rows in groups.items()}
