"""Solar time and the clear sky, from the sun's position in the weather."""

from typing import NamedTuple

import numpy as np

from mosaik_dr.core.arrays import Floats, Ints, Table
from mosaik_dr.uncertainty.conditions import Conditions

_LOW_SUN_ZENITH_DEG = 85.0


class SolarDay(NamedTuple):
    """The steps of a forecast that lie between two solar midnights."""

    number: int
    """1 if its noon falls on the forecast's first date; 0 is the day before."""
    steps: Ints
    hours_from_noon: Floats
    daylight_hours: float


def clear_sky_w_m2(weather: Table) -> Floats:
    """Global horizontal irradiance by Haurwitz's model; zero below 5°, where twilight and hourly data defeat it."""
    high = weather["sun_zenith_deg"] < _LOW_SUN_ZENITH_DEG
    height = np.cos(np.radians(np.minimum(weather["sun_zenith_deg"], _LOW_SUN_ZENITH_DEG)))
    return np.asarray(high * 1098.0 * height * np.exp(-0.059 / height))


def solar_days(forecast: Conditions) -> list[SolarDay]:
    clock, weather = forecast.clock, forecast.weather
    zenith, azimuth, latitude = (
        np.radians(weather[f"{name}_deg"]) for name in ("sun_zenith", "sun_azimuth", "latitude")
    )
    east, north, up = np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)
    from_noon = np.arctan2(-east, up * np.cos(latitude) - north * np.sin(latitude)) * 12 / np.pi
    declination = np.arcsin(up * np.sin(latitude) + north * np.cos(latitude))
    daylight_hours = np.arccos(np.clip(-np.tan(latitude) * np.tan(declination), -1, 1)) * 24 / np.pi

    now_hour = (forecast.first + 0.5 - clock.day_start(clock.day_of(forecast.first))) * clock.step_hours
    runs = np.split(np.arange(forecast.steps), np.flatnonzero(np.diff(from_noon) < -12) + 1)
    return [
        SolarDay(number, steps, from_noon[steps], float(daylight_hours[steps[np.abs(from_noon[steps]).argmin()]]))
        for number, steps in enumerate(runs, 1 + int((now_hour - from_noon[0]) // 24))
    ]
