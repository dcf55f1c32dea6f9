import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_dr.core.clock import Clock
from mosaik_dr.core.errors import InputError
from mosaik_dr.inputs import SeriesSource, load_profile, load_profiles

BERLIN = "Europe/Berlin"


def clock(day, days=1, zone=BERLIN, minutes=60):
    return Clock(dt.date.fromisoformat(day), days, zone, minutes)


@pytest.fixture
def coded(write):
    """An hourly file whose values spell their local time as MMDD.HH."""

    def coded(first, last, zone=BERLIN, without=(), **keys):
        times = pd.date_range(first, f"{last} 23:00", freq="h", tz=zone).delete(list(without))
        return SeriesSource(file=write(["time,kW", *[f"{t},{t:%m%d.%H}" for t in times]]), **keys)

    return coded


def day_of(code, hours=range(24)):
    return pytest.approx([code + hour / 100 for hour in hours], abs=1e-9)


@given(file_minutes=st.sampled_from([1, 10, 15, 45, 60]), minutes=st.sampled_from([1, 5, 6, 15, 60]))
def test_resampling_gives_the_mean_of_each_steps_minutes(tmp_path_factory, file_minutes, minutes):
    times = pd.date_range("2024-07-01", periods=1440 // file_minutes, freq=f"{file_minutes}min", tz=BERLIN)
    kw = np.random.default_rng(0).random(len(times))
    path = tmp_path_factory.getbasetemp() / "load.csv"
    pd.Series(kw, times, name="kW").to_csv(path)
    profile = load_profile(SeriesSource(file=path), "power", clock("2024-07-01", minutes=minutes))
    expected = np.repeat(kw, file_minutes).reshape(-1, minutes).mean(axis=1)
    np.testing.assert_allclose(profile.means(0, 1440 // minutes), expected)


def test_without_any_year_the_instants_are_kept(coded):
    profile = load_profile(coded("2024-07-01", "2024-07-03"), "power", clock("2024-07-02", zone="Europe/London"))
    assert profile.means(0, 3) == day_of(702, [1, 2, 3])


def test_another_year_is_refused_with_dates_and_a_hint(coded):
    with pytest.raises(InputError, match=r"2012-07-01 00:00 to 2012-07-04 00:00.*2024-07-02.*`any_year`"):
        load_profile(coded("2012-07-01", "2012-07-03"), "power", clock("2024-07-02"))


def test_any_year_keeps_date_and_clock_time_across_zones(coded):
    source = coded("2012-03-01", "2012-04-30", "Australia/Sydney", any_year=True)
    assert load_profile(source, "power", clock("2024-04-10")).means(0, 24) == day_of(410)
    assert load_profile(source, "power", clock("2024-03-31")).means(0, 23) == day_of(331, [0, 1, *range(3, 24)])


def test_any_year_wraps_at_new_year_and_has_a_leap_day(coded):
    source = coded("2023-01-01", "2023-12-31", any_year=True)
    profile = load_profile(source, "power", clock("2024-12-31", 2))
    assert profile.means(0, 24) == day_of(1231)
    assert profile.means(24, 48) == day_of(101)
    assert load_profile(source, "power", clock("2024-02-29")).means(0, 24) == day_of(228)


def test_shifts_keep_the_clock_time_across_a_clock_change(coded):
    profile = load_profile(coded("2024-10-24", "2024-10-30"), "power", clock("2024-10-26"))
    assert profile.means(0, 24, 2) == day_of(1028)
    assert profile.means(24, 49) == day_of(1027, [0, 1, 2, *range(2, 24)])


def test_shifts_avoid_long_gaps_and_the_files_ends(coded):
    source = coded("2024-07-01", "2024-07-08", without=range(125, 130))
    assert list(load_profile(source, "power", clock("2024-07-03", 2)).day_shifts(9)) == [-2, -1, 0, 1, 4]


def test_short_gap_is_filled_and_reported(coded):
    profile = load_profile(coded("2024-07-01", "2024-07-01", without=[5, 6]), "power", clock("2024-07-01"))
    assert profile.means(0, 24) == day_of(701)
    assert any("2 of 24 values, the first at 2024-07-01 03:00 UTC" in note for note in profile.assumptions)


def test_long_gap_is_refused_with_its_dates(coded):
    with pytest.raises(InputError, match="no values from 2024-07-01 05:00 to 2024-07-01 08:00"):
        load_profile(coded("2024-07-01", "2024-07-01", without=[5, 6, 7]), "power", clock("2024-07-01"))


def test_steps_outside_the_file_repeat_the_nearest_day(coded):
    profile = load_profile(coded("2024-07-01", "2024-07-03"), "power", clock("2024-07-01", 2))
    assert profile.means(-24, 0) == day_of(701)
    assert profile.means(48, 72) == day_of(703)
    assert profile.means(240, 264) == day_of(703)
    assert sum("repeated" in note for note in profile.assumptions) == 1


@pytest.mark.parametrize(
    ("last", "day", "mean_day"),
    [("07-31", "07-20", 712.5), ("07-31", "07-04", 702), ("07-31", "07-01", 708.5), ("07-01", "07-01", 701)],
)
def test_typical_day_is_the_mean_of_the_fortnight_before(coded, last, day, mean_day):
    profile = load_profile(coded("2024-07-01", f"2024-{last}"), "power", clock(f"2024-{day}"))
    assert profile.typical(0, 24) == day_of(mean_day)


def test_results_can_be_changed_and_profiles_pickled(coded):
    profile = load_profile(coded("2024-07-01", "2024-07-01"), "power", clock("2024-07-01"))
    profile.means(0, 24)[:] = 0
    assert pickle.loads(pickle.dumps(profile)).means(0, 24) == day_of(701)


def test_several_columns_and_their_quantity(write):
    times = pd.date_range("2024-07-01", periods=24, freq="h", tz=BERLIN)
    source = SeriesSource(file=write(["time,a (EUR/MWh),b (p/kWh)", *[f"{t},100,20" for t in times]]))
    profiles = load_profiles(source, "price", clock("2024-07-01"), ["a", "b"])
    assert [(p.means(3, 4)[0], p.currency) for p in profiles.values()] == [(0.1, "EUR"), (0.2, "GBP")]
    with pytest.raises(InputError, match="unit of price, and power is needed"):
        load_profiles(source, "power", clock("2024-07-01"), ["a"])
