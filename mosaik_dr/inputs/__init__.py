"""Users' files: text, tables, time series and weather, read as written and laid on the simulated clock."""

from mosaik_dr.inputs.numbers import parse_numbers
from mosaik_dr.inputs.profile import Profile, load_profile, load_profiles
from mosaik_dr.inputs.series import read_series
from mosaik_dr.inputs.sources import SeriesSource, WeatherSource
from mosaik_dr.inputs.tables import read_table
from mosaik_dr.inputs.text import read_text
from mosaik_dr.inputs.weather import load_weather

__all__ = [
    "Profile",
    "SeriesSource",
    "WeatherSource",
    "load_profile",
    "load_profiles",
    "load_weather",
    "parse_numbers",
    "read_series",
    "read_table",
    "read_text",
]
