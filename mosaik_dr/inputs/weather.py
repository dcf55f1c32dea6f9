"""Weather and the sun's position on the steps of a run."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_dr.core.arrays import Bools, Floats, Ints, Table, table
from mosaik_dr.core.clock import Clock
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs.limits import MAX_INTERVALS
from mosaik_dr.inputs.placement import Placement, WallClock, by_days
from mosaik_dr.inputs.profile import REPEAT_NOTE
from mosaik_dr.inputs.sources import WeatherSource
from mosaik_dr.inputs.text import naming
from mosaik_dr.inputs.timeline import Timeline
from mosaik_dr.inputs.weather_formats import VARIABLES, WeatherFile, open_file, read_tmy3
from mosaik_dr.inputs.weather_table import read_weather_table
from mosaik_dr.inputs.zones import DAY, offset_name, show, standard_offset, to_index, to_seconds

_DEFAULT_FILE = "723170TYA.CSV"
_TYPICAL_YEAR = 2001
"""A year of 365 days, on which the months of a typical year are joined."""
_WIND_M_S = 1.0
_RANGES = {"temperature": (-90, 60), "irradiance": (-50, 2000), "speed": (0, 120)}


def load_weather(source: WeatherSource | None, clock: Clock, first: int, stop: int) -> tuple[Table, list[str]]:
    """The weather at the steps ``first`` to ``stop - 1``, and what was assumed.

    The columns are outdoor_c, ghi_w_m2, dni_w_m2, dhi_w_m2, wind_m_s, sun_zenith_deg, sun_azimuth_deg and
    latitude_deg.
    The sun is that of the file's own site and time, in the middle of the step. Without a source, the file is
    the typical year of Greensboro, North Carolina, that pvlib ships.
    """
    if source is None:
        result, notes = _lay_on_run(_default_weather(), clock, first, stop, True)
        return result, [
            "No weather file is given, so a typical year of Greensboro, North Carolina is used.",
            *notes,
        ]
    with naming(source.file):
        content = open_file(source)
        weather = content if isinstance(content, WeatherFile) else read_weather_table(content, source)
        _check_values(weather)
        _check_daylight(weather)
        result, notes = _lay_on_run(weather, clock, first, stop, source.any_year)
    unused = [f"`{key}`" for key in ("timezone", "stamp", "latitude", "longitude") if getattr(source, key) is not None]
    if weather is content and unused:
        notes.append(f"The weather format fixes the site and times, so these are not used: {', '.join(unused)}.")
    return result, [f"{source.file.name}: {note}" for note in [*weather.notes, *notes]]


@cache
def _default_weather() -> WeatherFile:
    import pvlib

    return read_tmy3((Path(pvlib.__file__).parent / "data" / _DEFAULT_FILE).read_text(encoding="ascii"))


def _check_values(weather: WeatherFile) -> None:
    for name in ("temp_air", "ghi"):
        if name not in weather.columns or np.isnan(weather.columns[name]).all():
            raise InputError(f"the file has no values of '{name}'. Download it with temperature and GHI.")
    if 0 < np.nanmax(weather.columns["ghi"]) < 2:
        raise InputError("'ghi' stays below 2 W/m², so it is likely in another unit. Set `irradiance_unit`.")
    for name, values in weather.columns.items():
        low, high = _RANGES[VARIABLES[name]]
        if np.any(bad := (values < low) | (values > high)):
            raise InputError(
                f"'{name}' is {values[bad][0]:g} at {show(weather.starts[bad][0])} UTC, outside {low} to "
                f"{high}. "
                "Check its unit, or correct the value."
            )


def _check_daylight(weather: WeatherFile) -> None:
    """Sunshine at night gives away a wrong time zone or site."""
    rows = np.flatnonzero(weather.columns["ghi"] > 20)
    rows = rows[:: len(rows) // 2000 + 1]
    if len(rows) and weather.step <= 3 * 3600:
        ghi = weather.columns["ghi"][rows]
        night = _sun(weather, weather.starts[rows] + weather.irradiance_at)["zenith"].to_numpy() > 98
        if (share := ghi[night].sum() / ghi.sum()) > 0.02:
            raise InputError(
                f"{share:.0%} of the irradiance falls at night at latitude {weather.latitude:g}, "
                f"longitude {weather.longitude:g}. Check `timezone`, `stamp`, and the sign of `longitude` "
                "(west is negative)."
            )


def _lay_on_run(weather: WeatherFile, clock: Clock, first: int, stop: int, any_year: bool) -> tuple[Table, list[str]]:
    moved = any_year or weather.typical
    offset = _site_offset(weather, clock) if moved else standard_offset(clock.timezone, clock.first_day.year)
    rows = _joined_year(weather) if weather.typical else weather
    lines = {name: _timeline(rows, name) for name, values in rows.columns.items() if not np.isnan(values).all()}
    placement = Placement(_coverage(rows), clock, WallClock.fixed(offset), moved, standard_time=True)
    placement.require_run("temp_air or ghi")
    days = {day: placement.padded_starts(day, 0) for day in clock.days_of(first, max(stop, first + 1))}
    starts = by_days(clock, first, stop, lambda day: days[day][0]).astype(np.int64)
    result, notes = _sample(weather, lines, starts, 60 * clock.step_minutes)
    notes += [note for name, line in lines.items() for note in line.notes(name)]
    if moved:
        year = "The typical year" if weather.typical else f"The year {clock.first_day.year + placement.years_moved}"
        notes.append(f"{year} is laid on the simulated dates by standard time, {offset_name(offset)} at its site.")
    if any(repeated for _, repeated in days.values()):
        notes.append(REPEAT_NOTE)
    return result, notes


def _site_offset(weather: WeatherFile, clock: Clock) -> int:
    """The site's standard time: as stated, else the scenario's if the site may lie there, else solar."""
    if weather.standard_offset is not None:
        return weather.standard_offset
    scenario = standard_offset(clock.timezone, clock.first_day.year)
    return scenario if abs(scenario / 3600 - weather.longitude / 15) <= 2 else 3600 * round(weather.longitude / 15)


def _joined_year(weather: WeatherFile) -> WeatherFile:
    """The rows of a typical year on one calendar, continued past both ends by its own other end."""
    stamp_offset = weather.stamp_offset
    local = to_index(weather.starts + stamp_offset)
    kept = np.flatnonzero((local.month != 2) | (local.day != 29))
    dates = pd.to_datetime(pd.DataFrame({"year": _TYPICAL_YEAR, "month": local.month[kept], "day": local.day[kept]}))
    starts = to_seconds(pd.DatetimeIndex(dates)) + (weather.starts[kept] + stamp_offset) % DAY - stamp_offset
    if np.ptp(starts) > 360 * DAY:
        around = np.concatenate([starts - 365 * DAY, starts, starts + 365 * DAY])
        near = (around >= starts.min() - 2 * DAY) & (around <= starts.max() + 2 * DAY)
        starts, kept = around[near], np.tile(kept, 3)[near]
    return replace(weather, starts=starts, columns={name: values[kept] for name, values in weather.columns.items()})


def _on_grid(weather: WeatherFile, values: Floats) -> Floats:
    slots, stray = np.divmod(weather.starts - weather.starts.min(), weather.step)
    if stray.any() or slots.max() > MAX_INTERVALS or len(np.unique(slots)) < len(slots):
        raise InputError("the times of the rows repeat or are uneven. Use the file as it was downloaded.")
    result = np.full(slots.max() + 1, np.nan)
    result[slots] = values
    return result


def _timeline(weather: WeatherFile, name: str) -> Timeline:
    middle = weather.irradiance_at if VARIABLES[name] == "irradiance" else weather.temperature_at
    start = int(weather.starts.min()) + middle - weather.step // 2
    return Timeline(start, weather.step, _on_grid(weather, weather.columns[name]))


def _coverage(weather: WeatherFile) -> Timeline:
    """Has values wherever both temperature and GHI have."""
    both = weather.columns["temp_air"] + weather.columns["ghi"]
    if np.isnan(both).all():
        raise InputError("no row has both temperature and irradiance. Put them side by side.")
    return Timeline(int(weather.starts.min()), weather.step, _on_grid(weather, both))


def _sample(weather: WeatherFile, lines: dict[str, Timeline], starts: Ints, seconds: int) -> tuple[Table, list[str]]:
    middles = starts + seconds // 2
    sun = _sun(weather, middles)
    ghi = np.maximum(lines["ghi"].means(lines["ghi"].nearest(starts, seconds), seconds), 0)
    dni, dhi, sun_notes = _components(lines, ghi, sun, starts, seconds)
    wind, wind_notes = _wind(lines.get("wind_speed"), starts, seconds)
    result = table(
        len(starts),
        outdoor_c=lines["temp_air"].at(middles),
        ghi_w_m2=ghi,
        dni_w_m2=dni,
        dhi_w_m2=dhi,
        wind_m_s=wind,
        sun_zenith_deg=sun["zenith"].to_numpy(),
        sun_azimuth_deg=sun["azimuth"].to_numpy(),
        latitude_deg=weather.latitude,
    )
    return result, sun_notes + wind_notes


def _has(line: Timeline, starts: Ints, seconds: int) -> Bools:
    """A variable's intervals may lie a little beside the rows', so its first and last reach further."""
    nearest = line.nearest(starts, seconds)
    close: Bools = np.abs(nearest - starts) <= 2 * max(line.step, 3600)
    return close & line.covers(nearest, seconds)


def _components(
    lines: dict[str, Timeline], ghi: Floats, sun: pd.DataFrame, starts: Ints, seconds: int
) -> tuple[Floats, Floats, list[str]]:
    """Direct normal and diffuse irradiance: the file's where it has both."""
    from pvlib.irradiance import erbs

    split = erbs(ghi, sun["zenith"].to_numpy(), sun.index.dayofyear.to_numpy())
    note = "Direct and diffuse irradiance that the file lacks are derived from GHI by the Erbs model."
    if "dni" not in lines or "dhi" not in lines:
        return split["dni"], split["dhi"], [note]
    known = _has(lines["dni"], starts, seconds) & _has(lines["dhi"], starts, seconds)
    dni, dhi = (
        np.where(known, lines[name].means(lines[name].nearest(starts, seconds), seconds), split[name])
        for name in ("dni", "dhi")
    )
    return np.maximum(dni, 0), np.maximum(dhi, 0), [] if known.all() else [note]


def _wind(line: Timeline | None, starts: Ints, seconds: int) -> tuple[Floats, list[str]]:
    note = f"Where the file has no wind speed with a unit, {_WIND_M_S:g} m/s is used."
    if line is None:
        return np.full(len(starts), _WIND_M_S), [note]
    known = _has(line, starts, seconds)
    return np.where(known, line.at(starts + seconds // 2), _WIND_M_S), [] if known.all() else [note]


def _sun(weather: WeatherFile, times: Ints) -> pd.DataFrame:
    from pvlib.solarposition import get_solarposition

    return get_solarposition(to_index(times).as_unit("ns").tz_localize("UTC"), weather.latitude, weather.longitude, 0)
