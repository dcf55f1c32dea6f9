"""Copies a net's tables into checked ones, in which every column of the schema has its type."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosaik_dr.core.errors import InputError
from mosaik_dr.network.findings import Findings
from mosaik_dr.network.schema import MAX_BUSES, SCHEMA, UNSUPPORTED, Column, Tables

_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_EXPECTED = {
    "flag": "true or false",
    "bus": "the index of a row of the bus table",
    "whole": "a whole number",
    "number": "a number",
    "positive": "a number above 0",
    "not negative": "a number of 0 or more",
    "limit": "a number of 0 or more",
}


def checked_tables(net: Mapping[str, Any], findings: Findings) -> Tables:
    """Rows with a fault are left out; ``findings`` refuses those of them that are in service."""
    given = {name: _table(net, name, findings) for name in SCHEMA}
    if given["bus"].empty:
        raise InputError("The net has no buses. Give a pandapower net with a 'bus' table.")
    if len(given["bus"]) > MAX_BUSES:
        raise InputError(f"The net has {len(given['bus']):,} buses; the limit is {MAX_BUSES:,}. Split it.")
    findings.raise_any()
    for name, remedy in UNSUPPORTED.items():
        findings.refuse(
            name,
            _in_service(_table(net, name, findings)),
            f"unbalanced power flow has no model of this element. {remedy}, or take it out of service.",
        )
    tables = {name: _checked(name, table, given["bus"].index, findings) for name, table in given.items()}
    _check_switches(tables, given, findings)
    return tables


def as_flags(values: pd.Series) -> pd.Series:
    """True, False, or NaN for anything else. A plain cast would take the text 'false' for true."""
    return values if values.dtype == bool else values.astype(str).str.strip().str.lower().map(_TRUTH)


def _table(net: Mapping[str, Any], name: str, findings: Findings) -> pd.DataFrame:
    table = net.get(name, pd.DataFrame())
    if not isinstance(table, pd.DataFrame):
        findings.add(f"'{name}' is not a table. Save the net again with pandapower.")
        return pd.DataFrame()
    index = _as_numbers(pd.Series(table.index.to_flat_index()))
    if not (_is_whole(index) & (index >= 0)).all() or index.duplicated().any():
        findings.add(f"The {name} table needs an index of different whole numbers from 0 up. Renumber it.")
        return table
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        findings.add(f"The {name} table has the column '{twice}' twice. Remove one.")
    return table.set_axis(index.to_numpy(np.int64))


def _in_service(table: pd.DataFrame) -> pd.Series:
    return as_flags(table.get("in_service", pd.Series(True, table.index))).ne(False)


def _checked(name: str, given: pd.DataFrame, buses: pd.Index, findings: Findings) -> pd.DataFrame:
    if len(given) == 0:
        return pd.DataFrame({key: np.empty(0, _dtype(column)) for key, column in SCHEMA[name].items()})
    used, faulty, columns = _in_service(given), pd.Series(False, given.index), {}
    for key, column in SCHEMA[name].items():
        cells = given.get(key, pd.Series(np.nan, given.index))
        columns[key], valid = _parse(cells, column, buses)
        wrong = ~valid & (cells.notna() | column.required)
        if (wrong & used).any():
            first = cells[wrong & used].iloc[0]
            found = "missing" if pd.isna(first) is True else f"'{str(first)[:40]}'"
            findings.refuse(name, wrong & used, f"{key} is {found}. Set it to {_EXPECTED[column.kind]}.")
        faulty |= wrong
    table = pd.DataFrame(columns)[~faulty].astype({key: _dtype(c) for key, c in SCHEMA[name].items()})
    for key, column in SCHEMA[name].items():
        if column.default is not None:
            findings.fill(name, table, key, column.default)
    return table


def _dtype(column: Column) -> type:
    return {"text": object, "flag": bool, "bus": np.int64, "whole": np.int64}.get(column.kind, np.float64)


def _parse(cells: pd.Series, column: Column, buses: pd.Index) -> tuple[pd.Series, pd.Series]:
    """The values, and which of them are valid."""
    if column.kind == "text":
        texts = pd.Series([_as_text(cell) for cell in cells], cells.index, object)
        return texts, pd.Series(True, cells.index)
    if column.kind == "flag":
        flags = as_flags(cells)
        return flags.eq(True), flags.notna()
    values = _as_numbers(cells)
    finite = np.isfinite(values) | (np.isposinf(values) & (column.kind == "limit"))
    in_range = {
        "bus": values.isin(buses),
        "whole": _is_whole(values),
        "number": True,
        "positive": values > 0,
        "not negative": values >= 0,
        "limit": values >= 0,
    }
    return values, finite & in_range[column.kind]


def _as_numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(np.float64)


def _is_whole(values: pd.Series) -> pd.Series:
    return (values % 1 == 0) & (values.abs() < 2**53)


def _as_text(cell: object) -> str | None:
    if isinstance(cell, dict):
        return json.dumps(cell, default=str)
    return None if pd.isna(cell) is True else str(cell).strip() or None


def _check_switches(tables: Tables, given: Tables, findings: Findings) -> None:
    switch = tables["switch"]
    switch["et"] = switch["et"].map(lambda kind: str(kind).lower()).astype(object)
    findings.refuse(
        "switch", ~switch["et"].isin(["b", "l", "t", "t3"]), "et is unknown. Set it to 'b', 'l' or 't'."
    )
    kept = pd.Series(False, switch.index)
    for kind, name in {"b": "bus", "l": "line", "t": "trafo"}.items():
        findings.refuse(
            "switch",
            (switch["et"] == kind) & ~switch["element"].isin(given[name].index),
            f"element is not in the {name} table. Correct it, or remove the switch.",
        )
        kept |= (switch["et"] == kind) & switch["element"].isin(tables[name].index)
    tables["switch"] = switch[kept].copy()
