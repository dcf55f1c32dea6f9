"""Inputs on which home schedulers are known to fail, in the closed loop of ``fast-gradient`` and ``central``."""

import numpy as np
import pytest

import mosaik_dr
from tests.mixed.cases import HOURLY, only, series
from tests.support import priced, run_lengths

pytestmark = pytest.mark.parametrize("method", ["fast-gradient", "central"])
FEW_ROUNDS = {"methods.fast_gradient": {"first_rounds": 3, "second_rounds": 2}}
QUARTERS = {"time.step_minutes": 15, "control.slot_minutes": 15, "control.horizon_hours": 2}
JOB = {"level_1_kw": 1, "level_2_kw": 2, "levels": 2, "run_minutes": 120, "from_hour": 10, "window_hours": 6}


def run(method, overrides=None, **devices):
    short = {"control.method": method, "control.horizon_hours": 6, "control.overhang_hours": 4}
    results = mosaik_dr.run(only(HOURLY | FEW_ROUNDS | short | (overrides or {}), **devices))
    assert results.summary["failed_plans"] == 0
    return results


def test_what_starts_outside_its_limits_recovers_at_full_power_and_is_reported(method):
    battery = {"initial_soc": 0.14, "min_soc": 0.15, "capacity_kwh": 10, "min_kw": 0.5}
    car = {"initial_gap_kwh": 40, "departure_hour": 1, "capacity_kwh": 75, "min_kw": 1.4, "discharge_kw": 5}
    room = {"setpoint_c": 16, "min_c": 15, "max_c": 17, "rated_kw": 0.2, "min_kw": 0.1}
    results = run(
        method, {"market.import_limit_kw": 5}, battery=battery, ev=car, modulating=room, base_load={"constant_kw": 6}
    )
    too_warm = series(results, "modulating", "state") > 17 + 1e-6
    assert series(results, "battery", "state").min() >= 1.5 - 1e-9
    assert series(results, "ev")[0] == pytest.approx(7.2)
    assert results.summary["ev_shortfall_kwh"] == pytest.approx(40 - 7.2 * 0.92)
    assert series(results, "modulating")[too_warm] == pytest.approx(0.2)
    assert {"comfort", "ev_shortfall", "import_limit"} <= set(results.violations["kind"])


def test_runs_stay_whole_and_minimum_times_hold_under_alternating_prices(method, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where(np.floor(h * 4 + 1e-6) % 2, 0.5, 0.02)) | QUARTERS
    overrides |= {"control.replan_minutes": 45, "methods.central.relative_gap": 0.2}
    appliance = {"per_home": 1, "run_minutes": 70, "earliest_hour": 14, "window_hours": 6, "rated_kw": 2}
    results = run(method, overrides, uninterruptible=JOB, appliance=appliance, hvac={"min_on_minutes": 30})
    job_kw, appliance_kw = series(results, "uninterruptible"), series(results, "appliance")
    assert len(run_lengths(np.pad(job_kw, 1) > 0)) == len(run_lengths(appliance_kw > 0)) == 1
    assert 4 - 1e-9 <= job_kw.sum() / 4 < 4.5
    assert appliance_kw.sum() / 4 == pytest.approx(2 * 70 / 60)
    assert run_lengths(series(results, "hvac") > 0).min() >= 2


def test_a_start_time_does_not_wander_under_a_flat_price_with_tiny_noise(method, tmp_path):
    rng = np.random.default_rng(0)
    overrides = priced(tmp_path, lambda h: 0.2 + 1e-5 * rng.standard_normal(len(h))) | {"control.horizon_hours": 24}
    plans = run(method, overrides, uninterruptible=JOB).plans
    today = plans[plans["time"].dt.day == 15].groupby("time")["p_kw"]
    assert (today.max() - today.min()).max() < 0.1


def test_an_ev_leaves_full_and_a_battery_is_not_emptied_by_the_end_of_the_run(method, tmp_path):
    prices = priced(tmp_path, lambda h: np.select([h >= 26, h >= 23, h < 7], [0.6, 0.4, 0.4], 0.05))
    car = {"initial_gap_kwh": 25, "departure_hour": 7, "capacity_kwh": 60, "min_kw": 1.4}
    results = run(method, prices, ev=car, battery={"capacity_kwh": 10, "min_kw": 0.5})
    assert series(results, "ev", "state")[6] == pytest.approx(48)
    assert series(results, "battery", "state")[-1] > 9


def test_a_negative_price_curtails_pv_and_a_spike_leaves_comfort_and_limits_kept(method, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where((h >= 17) & (h < 20), 14.0, -0.1)) | {"homes.no_export_share": 1.0}
    battery = {"initial_soc": 0.95, "capacity_kwh": 10, "min_discharge_kw": 0.3}
    overrides |= {"control.replan_minutes": 0, "methods.central.relative_gap": 0.01}
    results = run(method, overrides, base_load={}, battery=battery, pv={}, modulating={})
    p_kw = series(results, "battery")
    assert 9.5 + np.cumsum(p_kw * np.where(p_kw > 0, 0.95, 1 / 0.95)) == pytest.approx(
        series(results, "battery", "state")
    )
    assert series(results, "pv")[:16].sum() > -0.5
    assert results.homes["p_kw"].min() > -1e-6
    assert results.summary["comfort_violation_kh"] == 0
    assert np.isfinite(results.summary["total_cost"])


@pytest.mark.parametrize(("start", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_windows_keep_their_local_times_when_clocks_change(method, start, hours):
    job, lamp = JOB | {"window_hours": 2, "late_cost_per_h2": 5}, {"from_hour": 19, "window_hours": 2, "levels": 1}
    overrides = {"time.start": start, "control.replan_minutes": 0}
    results = run(method, overrides, uninterruptible=job, multilevel=lamp | {"cost_1_per_hour": 1})
    assert results.summary["steps"] == hours
    assert results.devices.query("p_kw > 0")["time"].dt.hour.tolist() == [10, 11, 19, 20]


@pytest.mark.parametrize(
    "devices", [{}, {"base_load": {}}, {"uninterruptible": JOB, "modulating": {}, "multilevel": {}}]
)
def test_a_horizon_of_one_slot_runs_with_or_without_anything_to_schedule(method, devices):
    results = run(method, {"control.horizon_hours": 1}, **devices)
    assert results.summary["energy_kwh"] == pytest.approx(results.homes["p_kw"].sum(), abs=1e-6)
    assert series(results, "uninterruptible").sum() >= 4 * ("uninterruptible" in devices)
