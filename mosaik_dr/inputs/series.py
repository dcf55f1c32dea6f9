"""Reading one time series from a file."""

import datetime as dt
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.core.errors import InputError, suggest
from mosaik_dr.inputs.sources import SeriesSource
from mosaik_dr.inputs.table_file import Request, TableFile
from mosaik_dr.inputs.text import naming
from mosaik_dr.inputs.units import Unit
from mosaik_dr.inputs.values import choose_unit
from mosaik_dr.inputs.weather_formats import VARIABLES, WeatherFile, open_file
from mosaik_dr.inputs.zones import to_index

_FORMAT_NAMES = {"temperature": "temp_air", "t2m": "temp_air", "g(h)": "ghi", "gb(n)": "dni", "gd(h)": "dhi"}


def read_series(
    path: str | Path,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    stamp: str | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    start: str | dt.date | None = None,
    step_minutes: float | None = None,
    cumulative: bool | None = None,
) -> pd.Series:
    """Read a series from a CSV, xlsx or weather file.

    The result is indexed by interval start in UTC, and is in kW, °C, W/m², litres per hour or currency per
    kWh. Missing values are NaN. A typical weather year keeps the order and the years of its rows. ``attrs``
    holds ``unit``, ``currency`` and ``assumptions``.

    The options are the keys of ``SeriesSource``. Each is needed only where the file leaves the matter open,
    and one ``InputError`` then names all that are.
    """
    with naming(path):
        source = _source(
            file=path,
            column=column,
            unit=unit,
            timezone=None if timezone is None else str(timezone),
            stamp=stamp,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            time_column=time_column,
            start=start,
            step_minutes=step_minutes,
            cumulative=cumulative,
        )
        content = open_file(source)
        if isinstance(content, WeatherFile):
            return _weather_series(content, source)
        found = TableFile(content, source).read(Request(source.column, unit, None, cumulative))
    return _series(found.name, found.axis.times, found.values, found.unit, found.notes)


def _source(**options: object) -> SeriesSource:
    try:
        return SeriesSource.model_validate(options)
    except ValidationError as error:
        problems = [f"`{e['loc'][0]}`: {e['msg'].removeprefix('Value error, ')}" for e in error.errors()]
        raise InputError(*problems) from None


def _weather_series(weather: WeatherFile, source: SeriesSource) -> pd.Series:
    if source.column is None:
        raise InputError(f"this is a weather file. Set `column` to one of: {', '.join(weather.columns)}.")
    name = source.column.strip().lower()
    name = _FORMAT_NAMES.get(name, name)
    if name not in weather.columns:
        raise InputError(f"there is no `column` '{source.column}'. {suggest(name, weather.columns)}")
    unit = choose_unit(name, Unit(VARIABLES[name]), source.unit, None, "unit")
    notes = ["This is a typical year, whose months may come from different years."] if weather.typical else []
    if source.timezone or source.stamp:
        notes.append("The weather format fixes the times, so `timezone` and `stamp` are not used.")
    return _series(name, weather.starts, weather.columns[name], unit, notes)


def _series(name: str, starts: Ints, values: Floats, unit: Unit, notes: list[str]) -> pd.Series:
    series = pd.Series(values, to_index(starts).as_unit("ns").tz_localize("UTC").rename("time"), name=name)
    series.attrs = {"unit": unit.standard, "currency": unit.currency, "assumptions": notes}
    return series
