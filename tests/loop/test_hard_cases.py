"""Inputs on which home schedulers are known to fail."""

import numpy as np
import pandapower
import pytest

from tests.support import METHODS, by_home, priced, run_lengths, run_small, write_series

every_method = pytest.mark.parametrize("method", METHODS)
planning_methods = pytest.mark.parametrize("method", METHODS[1:])


def run(method, overrides=None, **devices):
    return run_small({"control.method": method, "homes.count": 2, **(overrides or {})}, **devices)


@every_method
def test_a_battery_below_its_minimum_recovers_at_once(method):
    results = run(method, battery={"initial_soc": 0.14, "min_soc": 0.15, "capacity_kwh": 10})
    assert by_home(results, "battery", "state").to_numpy().min() >= 1.5 - 1e-9


@every_method
@pytest.mark.parametrize("offset_k", [5.5, -5.5])
def test_a_room_far_outside_its_band_recovers_at_full_power(method, offset_k):
    results = run(method, hvac={"initial_offset_k": offset_k, "setpoint_c": 22, "rated_kw": 3})
    outside = (by_home(results, "hvac", "state") - 22).abs() > 1.5 + 1e-6
    assert np.all(by_home(results, "hvac").to_numpy()[outside] == 3)
    assert outside[:6].all(axis=None)
    assert not outside[36:].any(axis=None)
    assert len(results.violations.query("kind == 'comfort'")) == outside.sum().sum()


@every_method
def test_an_ev_that_cannot_be_filled_charges_at_full_power_and_its_shortfall_is_reported(method):
    results = run(method, {"noise.scale": 0}, ev={"initial_gap_kwh": 40, "departure_hour": 1, "capacity_kwh": 75})
    assert by_home(results, "ev")[:12].to_numpy() == pytest.approx(7.2)
    short = results.violations.query("kind == 'ev_shortfall'")
    assert short["place"].tolist() == ["home 0 ev", "home 1 ev"]
    assert short["time"].dt.strftime("%H:%M").tolist() == ["01:00"] * 2
    assert short["value"].tolist() == pytest.approx([40 - 7.2 * 0.92] * 2)
    assert results.summary["ev_shortfall_kwh"] == pytest.approx(2 * (40 - 7.2 * 0.92))


@every_method
def test_fixed_load_above_the_import_limit_is_reported_and_charged(method, tmp_path):
    load = write_series(tmp_path / "load.csv", lambda _: 3.0, "kW")
    results = run(method, {"inputs.load": load, "market.import_limit_kw": 5}, base_load={})
    breaches = results.violations.query("kind == 'import_limit' and place == 'feeder'")
    assert breaches["excess"].to_numpy() == pytest.approx([1] * 96, abs=0.01)
    assert results.summary["peak_charge"] == pytest.approx(10, abs=0.1)


@planning_methods
def test_a_started_appliance_runs_to_its_end_though_the_price_jumps(method, tmp_path):
    buy = write_series(tmp_path / "buy.csv", lambda h: np.where((h >= 10.25) & (h < 11), 9.0, 0.1), "EUR/kWh")
    prices = priced(tmp_path, lambda h: np.where((h >= 10) & (h < 11.5), 0.05, 0.3))
    overrides = prices | {"inputs.buy_price": buy, "inputs.sell_price": buy, "forecast.kind": "persistence"}
    job = {"per_home": 1, "run_minutes": 90, "earliest_hour": 9, "window_hours": 8}
    running = by_home(run(method, overrides | {"control.replan_minutes": 15}, appliance=job), "appliance") > 0
    assert [run_lengths(running[home]).tolist() for home in running] == [[18], [18]]


@every_method
@pytest.mark.parametrize(("minutes", "step", "slot", "replan"), [(240, 5, 15, 15), (75, 5, 10, 10), (75, 10, 10, 20)])
def test_a_job_runs_once_a_day_for_exactly_its_length_inside_its_window(method, minutes, step, slot, replan):
    job = {"per_home": 1, "run_minutes": minutes, "earliest_hour": 14, "window_hours": 6, "rated_kw": 2}
    timing = {"time.step_minutes": step, "control.slot_minutes": slot, "control.replan_minutes": replan}
    p_kw = by_home(
        run(method, timing | {"market.settlement_minutes": 30, "homes.count": 1}, appliance=job), "appliance"
    )[0]
    assert p_kw.sum() * step / 60 == pytest.approx(2 * minutes / 60)
    assert len(run_lengths(p_kw > 0)) == 1
    assert set(p_kw.index[p_kw > 0].hour) <= set(range(14, 20))


@every_method
def test_minimum_times_hold_across_plans_under_alternating_prices(method, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where(np.floor(h * 4 + 1e-6) % 2, 0.5, 0.02)) | {
        "control.replan_minutes": 10
    }
    on = by_home(run(method, overrides, hvac={"min_on_minutes": 30, "min_off_minutes": 20}), "hvac") > 0
    assert min(run_lengths(on[home]).min() for home in on) >= 6
    assert min(run_lengths(~on[home]).min() for home in on) >= 4


@planning_methods
def test_start_times_do_not_wander_under_a_flat_tariff_with_tiny_noise(method, tmp_path):
    rng = np.random.default_rng(0)
    overrides = priced(tmp_path, lambda h: 0.2 + 1e-5 * rng.standard_normal(len(h))) | {"noise.scale": 0.01}
    job = {"per_home": 1, "earliest_hour": 8, "window_hours": 10, "delay_cost_per_hour": 0}
    plans = run(method, overrides | {"control.replan_minutes": 15}, base_load={}, appliance=job).plans
    today = plans[plans["time"].dt.day == 15].groupby("time")["p_kw"]
    assert (today.max() - today.min()).max() < 0.1


@every_method
@pytest.mark.parametrize("horizon_hours", [24, 1])
def test_an_ev_is_charged_by_its_departure_though_power_is_cheaper_after(method, horizon_hours, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where(h % 24 < 7, 0.4, 0.05)) | {"control.horizon_hours": horizon_hours}
    results = run(method, overrides, ev={"initial_gap_kwh": 25, "departure_hour": 7, "capacity_kwh": 60})
    assert by_home(results, "ev", "state").iloc[7 * 12 - 1].tolist() == pytest.approx([48, 48])
    assert results.summary["ev_shortfall_kwh"] == 0


@planning_methods
def test_stores_are_not_emptied_because_the_run_ends_in_a_dear_hour(method, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where(h >= 26, 0.6, np.where(h >= 23, 0.4, 0.1)))
    results = run(method, overrides, base_load={}, battery={"capacity_kwh": 10}, water_heater={"evening_hour": 18})
    assert by_home(results, "battery", "state").iloc[-1].min() > 9
    assert by_home(results, "water_heater", "state").iloc[-1].min() > 58


@planning_methods
@pytest.mark.parametrize("max_curtailment", [1.0, 0.0])
def test_at_negative_prices_pv_is_curtailed_where_allowed_and_no_energy_vanishes(method, max_curtailment, tmp_path):
    battery = {"initial_soc": 0.95, "capacity_kwh": 10}
    results = run(method, priced(tmp_path, lambda _: -0.1), battery=battery, pv={"max_curtailment": max_curtailment})
    p_kw, stored_kwh = by_home(results, "battery"), by_home(results, "battery", "state")
    assert np.allclose(9.5 + (p_kw * np.where(p_kw > 0, 0.95, 1 / 0.95)).cumsum() / 12, stored_kwh)
    generated_kwh = -by_home(results, "pv").sum().sum() / 12
    assert generated_kwh < 0.5 if max_curtailment else generated_kwh > 25


@every_method
def test_a_price_spike_gives_finite_results_and_comfort_holds(method, tmp_path):
    overrides = priced(tmp_path, lambda h: np.where((h >= 14) & (h < 20), 14.0, 0.1))
    results = run(method, overrides, base_load={}, hvac={}, water_heater={}, battery={})
    assert np.isfinite(results.summary["total_cost"])
    assert results.summary["comfort_violation_kh"] == 0


@every_method
@pytest.mark.parametrize(("start", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_windows_keep_their_local_times_when_clocks_change(method, start, hours):
    job = {"per_home": 1, "earliest_hour": 10, "window_hours": 2, "run_minutes": 120}
    results = run(method, {"time.start": start, "noise.scale": 0}, appliance=job, ev={"arrival_hour": 18}, hvac={})
    running, stored_kwh = by_home(results, "appliance")[0] > 0, by_home(results, "ev", "state")[0]
    assert results.summary["steps"] == len(results.feeder) == 12 * hours
    assert running.index[running].hour.tolist() == [10] * 12 + [11] * 12
    assert stored_kwh.diff().idxmin().strftime("%H:%M") == "18:00"


@every_method
@pytest.mark.parametrize(
    ("overrides", "devices"),
    [
        ({"homes.count": 1}, {}),
        ({}, {"base_load": {}}),
        ({}, {"base_load": {"share": 0.0}}),
        ({"homes.opt_out_share": 1.0}, {}),
        ({"homes.three_phase_share": 1.0}, {}),
        ({"control.horizon_hours": 0.25, "control.replan_minutes": 15}, {}),
        ({"time.days": 2, "homes.hvac.mass_kwh_per_k": 10, "time.start": "2024-01-15"}, {}),
    ],
    ids=["one home", "nothing flexible", "no device", "all opt out", "three-phase", "one slot", "two winter days"],
)
def test_degenerate_cases_run_normally(method, overrides, devices):
    results = run(method, overrides, **devices)
    homes_kwh = results.homes["p_kw"].sum() / 12
    assert results.summary["energy_kwh"] == pytest.approx(homes_kwh + results.summary["loss_kwh"], abs=1e-3)
    assert results.summary["ev_shortfall_kwh"] == results.summary["failed_plans"] == 0
    assert results.summary["comfort_violation_kh"] < 1


@every_method
@pytest.mark.parametrize("engine", ["power-grid-model", "pandapower"])
def test_a_step_without_a_power_flow_is_marked_and_later_steps_are_right(method, engine, tmp_path):
    net = pandapower.create_empty_network()
    source, far = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, source)
    pandapower.create_line(net, source, far, 0.3, "NAYY 4x50 SE")
    pandapower.create_load(net, far, 0.001)
    load = write_series(tmp_path / "load.csv", lambda h: np.where((h >= 12) & (h < 13), 900.0, 1.0), "kW")
    hourly = {"time.step_minutes": 60, "control.slot_minutes": 60, "market.settlement_minutes": 60, "noise.scale": 0}
    overrides = hourly | {"grid.feeder": net, "grid.engine": engine, "inputs.load": load}
    results = run(method, overrides, base_load={}, water_heater={"share": 0.0})
    feeder = results.feeder
    assert np.flatnonzero(~feeder["solved"]).tolist() == np.flatnonzero(feeder["v_min_pu"].isna()).tolist() == [12]
    assert (results.summary["violation_minutes"], results.summary["unsolved_steps"]) == (60, 1)
    assert feeder["v_min_pu"][13] == pytest.approx(feeder["v_min_pu"][11], abs=1e-9)
    assert results.violations["kind"].tolist() == ["no_power_flow"]
    assert np.isfinite(results.summary["total_cost"])
