import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from mosaik_dr.core.clock import Clock
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs import WeatherSource, load_weather, read_series

PVLIB_DATA = Path(pvlib.__file__).parent / "data"
ROME = {"latitude": 41.9, "longitude": 12.5, "timezone": "Europe/Rome"}


def run(source, day, zone, days=1, minutes=15):
    clock = Clock(dt.date.fromisoformat(day), days, zone, minutes)
    return load_weather(source, clock, 0, clock.steps)


def closure_error(weather):
    """GHI = DNI cos(zenith) + DHI holds only if the sun is where it was when the three were measured."""
    beam = weather["dni_w_m2"] * np.maximum(np.cos(np.radians(weather["sun_zenith_deg"])), 0)
    return np.abs(beam + weather["dhi_w_m2"] - weather["ghi_w_m2"]).sum() / weather["ghi_w_m2"].sum()


@pytest.fixture(scope="module")
def greensboro():
    """By month and day, then hour of standard time."""
    rows = pd.read_csv(PVLIB_DATA / "723170TYA.CSV", skiprows=1)
    return rows.groupby(rows["Date (MM/DD/YYYY)"].str[:5]).get_group


@pytest.fixture
def station(write):
    times = pd.date_range("2020-06-01", periods=72, freq="h", tz="Europe/Rome")
    ghi = np.maximum(800 * np.cos((times.hour - 12.7) / 14 * np.pi), 0).to_numpy().round()
    lines = [f"{t:%Y-%m-%d %H:%M},68,{value}" for t, value in zip(times, ghi, strict=True)]
    return write(["time,Temperature (°F),GHI", *lines]), ghi[:24]


@pytest.mark.parametrize(
    ("day", "zone", "file_day"),
    [
        ("2024-01-15", "America/New_York", "01/15"),
        ("2031-01-01", "Asia/Kolkata", "01/01"),
        ("2024-02-29", "Europe/Dublin", "02/28"),
        ("2024-12-31", "UTC", "12/31"),
    ],
)
def test_typical_year_follows_the_scenarios_standard_time(greensboro, day, zone, file_day):
    weather, _ = run(None, day, zone)
    np.testing.assert_allclose(weather["ghi_w_m2"], np.repeat(greensboro(file_day)["GHI (W/m^2)"], 4))


def test_summer_time_moves_the_clock_and_not_the_sun(greensboro):
    weather, _ = run(None, "2024-07-15", "America/New_York", minutes=60)
    file = greensboro("07/15")
    np.testing.assert_allclose(weather["ghi_w_m2"][1:], file["GHI (W/m^2)"][:-1])
    at_hour_ends = file["Dry-bulb (C)"].to_numpy()
    np.testing.assert_allclose(weather["outdoor_c"][2:], (at_hour_ends[:-2] + at_hour_ends[1:-1]) / 2)
    assert weather["sun_zenith_deg"].min() == pytest.approx(36.1 - 21.5, abs=0.5)


def test_typical_year_wraps_without_repeating_a_day(greensboro):
    weather, notes = load_weather(None, Clock(dt.date(2024, 12, 31), 1, "UTC", 60), -24, 72)
    expected = [greensboro(day)["GHI (W/m^2)"] for day in ("12/30", "12/31", "01/01", "01/02")]
    np.testing.assert_allclose(weather["ghi_w_m2"], np.concatenate(expected))
    assert not any("repeated" in note for note in notes)


def test_tmy2_temperatures_are_in_tenths(write):
    lines = (PVLIB_DATA / "12839.tm2").read_text().replace("MIAMI      ", "MIAMI BEACH").split("\n")[:49]
    series = read_series(write(lines), "temp_air")
    assert (series.index[0], series.iloc[0]) == (pd.Timestamp("1962-01-01 05:00Z"), 20.0)


def test_tmy3_saved_by_a_spreadsheet(write, greensboro):
    text = "\n".join((PVLIB_DATA / "723170TYA.CSV").read_text().split("\n")[:50])
    path = write(text.replace(",", ";").replace(".", ","), encoding="utf-16")
    np.testing.assert_allclose(read_series(path, "temp_air")[:24], greensboro("01/01")["Dry-bulb (C)"])


def test_pvgis_json(write):
    hours = [{"time(UTC)": f"20180101:{hour:02}00", "T2m": hour, "G(h)": 0} for hour in range(24)]
    inputs = {"location": {"latitude": 45, "longitude": 8}}
    outputs = {"months_selected": [], "tmy_hourly": hours}
    path = write(json.dumps({"inputs": inputs, "outputs": outputs, "meta": {"inputs": {}}}))
    assert read_series(path, "temp_air")["2018-01-01 07:00Z"] == 7


def test_damaged_weather_file_is_refused(write):
    with pytest.raises(InputError, match="looks like a weather file in the EPW format"):
        read_series(write(["LOCATION,a,b", "DESIGN CONDITIONS,0", "1,2"]), "ghi")


def test_plain_table_keeps_energy_and_derives_the_components(station):
    path, ghi = station
    weather, notes = run(WeatherSource(file=path, **ROME), "2020-06-02", "Europe/Rome")
    np.testing.assert_allclose(weather["outdoor_c"], 20)
    np.testing.assert_allclose(weather["ghi_w_m2"], np.repeat(ghi, 4))
    assert closure_error(weather) < 1e-9
    assert any("Erbs" in note for note in notes)


def test_actual_year_moves_only_when_asked(station):
    path, ghi = station
    with pytest.raises(InputError, match="`any_year`"):
        run(WeatherSource(file=path, **ROME), "2024-06-02", "America/Denver")
    weather, _ = run(WeatherSource(file=path, any_year=True, **ROME), "2024-06-02", "America/Denver")
    np.testing.assert_allclose(weather["ghi_w_m2"], np.repeat(ghi, 4))


def test_plain_table_needs_site_and_zone_and_they_must_fit_the_daylight(station):
    with pytest.raises(InputError, match=r"(?s)`latitude`.*`timezone`"):
        run(WeatherSource(file=station[0]), "2020-06-02", "Europe/Rome")
    with pytest.raises(InputError, match="at night"):
        run(WeatherSource(file=station[0], **ROME | {"longitude": -100.0}), "2020-06-02", "Europe/Rome")


def test_pvgis_twins_agree_with_each_other_and_with_the_sun(public_data):
    as_csv, as_epw = (
        run(WeatherSource(file=path), "2024-06-01", "Europe/Rome", days=20, minutes=60)[0]
        for path in sorted(public_data.glob("pvgis_tmy_*"))
    )
    for name in ("outdoor_c", "ghi_w_m2", "sun_zenith_deg"):
        np.testing.assert_allclose(as_epw[name], as_csv[name], atol=0.5)
    assert closure_error(as_csv) < 0.02


def test_nsrdb_covers_its_whole_year_and_agrees_with_the_sun(public_data):
    source = WeatherSource(file=public_data / "nsrdb_psm4.csv")
    weather, _ = run(source, "2023-01-01", "America/Denver", days=365, minutes=60)
    assert weather["ghi_w_m2"].sum() / 1000 == pytest.approx(1827.4125)
    assert closure_error(weather) < 0.02
