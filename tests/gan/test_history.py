"""From a series to whole solar days."""

import numpy as np
import pandas as pd
import pytest

from mosaik_dr.core.errors import InputError
from mosaik_dr.studies.train_gan import read_history
from mosaik_dr.uncertainty.gan.history import daily_history, daylight
from tests.gan.cases import pv_series, write_history


@pytest.mark.parametrize(("minutes", "slots", "noon_utc"), [(60, 24, 12), (5, 48, 2), (15, 48, 20.5), (20, 48, 0)])
def test_days_are_centred_on_noon_anywhere_and_keep_their_energy(minutes, slots, noon_utc):
    history, _ = daily_history(pv_series(minutes=minutes, noon_utc=noon_utc))
    hours, noon_hour = daylight(history.clear_kw(history.starts))
    assert history.kw.shape[1] == slots
    assert len(history) >= 39
    assert 24 * history.kw.mean(axis=1) == pytest.approx(4 * 12 * 2 / np.pi, rel=0.005)
    assert hours == pytest.approx(12, abs=0.1)
    assert noon_hour == pytest.approx(12)


def test_a_clock_change_in_the_file_does_not_move_the_sun(tmp_path):
    local = pv_series().tz_convert("Europe/Berlin").tz_localize(None)
    history, _ = read_history(write_history(tmp_path / "pv.csv", local), {"timezone": "Europe/Berlin"})
    assert np.ptp(history.kw, axis=0) == pytest.approx(0)


def test_a_logger_may_sleep_at_night_but_a_gap_in_daylight_drops_the_day():
    series = pv_series()
    series = series.where(series > 0)
    series["2023-03-10 09:00":"2023-03-10 13:00"] = np.nan
    history, notes = daily_history(series)
    assert pd.Timestamp("2023-03-10", tz="UTC").timestamp() not in history.starts
    assert history.kw == pytest.approx(np.tile(pv_series(1), (39, 1)))
    assert "1 of 40 days are left out" in notes[-1]


def test_the_clear_sky_follows_a_system_that_grows_and_ignores_standby_power():
    series = pv_series(80)
    series["2023-04-10":] *= 2
    history, notes = daily_history(series.where(series > 0, -0.01))
    first, last = history.clear_kw(history.starts[[0, -1]])
    assert (first, last) == (pytest.approx(pv_series(1).to_numpy()), pytest.approx(2 * pv_series(1).to_numpy()))
    assert notes == ["960 negative values are taken as zero."]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda kw: kw[: 24 * 10], "spans 10 days"),
        (lambda kw: kw[::3], "180 minutes apart"),
        (lambda kw: -kw, "mostly negative"),
        (lambda kw: 0 * kw, "is zero"),
        (lambda kw: kw + 0.3, "not PV output alone"),
        (lambda kw: kw.where(kw.index != "2023-03-05 11:00Z", 400), "400 kW from 2023-03-05 11:00"),
        (lambda kw: kw.where(kw.index.day % 2 == 0), "only 19 days"),
    ],
)
def test_what_cannot_be_learnt_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        daily_history(change(pv_series()))


def test_a_measured_year_keeps_its_energy_and_its_load_is_refused(public_data):
    file = public_data / "ausgrid_customer12_2011-2012_RESHAPED.csv"
    options = {"unit": "kW", "timezone": "Australia/Sydney"}
    history, _ = read_history(file, options | {"column": "GG"})
    assert history.kw.shape == (366, 48)
    assert history.kw.sum() == pytest.approx(pd.read_csv(file)["GG"].sum())
    with pytest.raises(InputError, match="not PV output alone"):
        read_history(file, options | {"column": "GC"})
