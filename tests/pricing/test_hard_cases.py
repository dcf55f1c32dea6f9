"""The hard cases of the closed loop, for the methods that coordinate by price. Few rounds keep them quick."""

import inspect

import pytest

import mosaik_dr
from tests.loop import test_hard_cases as cases
from tests.support import assert_same_tables, small

FEW_ROUNDS = {
    "methods.nodal_pricing.rounds": 40,
    "methods.nodal_pricing.replan_rounds": 5,
    "methods.incentive_admm.replan_rounds": 2,
}
both_methods = pytest.mark.parametrize("method", ["nodal-pricing", "incentive-admm"])
CASES = [
    (cases.test_a_battery_below_its_minimum_recovers_at_once, ()),
    (cases.test_a_room_far_outside_its_band_recovers_at_full_power, (5.5,)),
    (cases.test_an_ev_that_cannot_be_filled_charges_at_full_power_and_its_shortfall_is_reported, ()),
    (cases.test_fixed_load_above_the_import_limit_is_reported_and_charged, ()),
    (cases.test_a_started_appliance_runs_to_its_end_though_the_price_jumps, ()),
    (cases.test_a_job_runs_once_a_day_for_exactly_its_length_inside_its_window, (240, 5, 15, 15)),
    (cases.test_a_job_runs_once_a_day_for_exactly_its_length_inside_its_window, (75, 10, 10, 20)),
    (cases.test_minimum_times_hold_across_plans_under_alternating_prices, ()),
    (cases.test_start_times_do_not_wander_under_a_flat_tariff_with_tiny_noise, ()),
    (cases.test_an_ev_is_charged_by_its_departure_though_power_is_cheaper_after, (1,)),
    (cases.test_stores_are_not_emptied_because_the_run_ends_in_a_dear_hour, ()),
    (cases.test_at_negative_prices_pv_is_curtailed_where_allowed_and_no_energy_vanishes, (1.0,)),
    (cases.test_a_price_spike_gives_finite_results_and_comfort_holds, ()),
    (cases.test_windows_keep_their_local_times_when_clocks_change, ("2024-11-03", 25)),
    (cases.test_degenerate_cases_run_normally, ({}, {"base_load": {"share": 0.0}})),
    (cases.test_degenerate_cases_run_normally, ({"homes.opt_out_share": 0.5, "homes.three_phase_share": 0.5}, {})),
    (
        cases.test_degenerate_cases_run_normally,
        ({"homes.count": 1, "control.horizon_hours": 1, "control.slot_minutes": 60}, {}),
    ),
    (cases.test_a_step_without_a_power_flow_is_marked_and_later_steps_are_right, ("power-grid-model",)),
]


@both_methods
@pytest.mark.parametrize(("case", "arguments"), CASES, ids=[case.__name__[5:50] for case, _ in CASES])
def test_hard_case(method, case, arguments, tmp_path, monkeypatch):
    looks_far = "wander" in case.__name__ or "run_ends" in case.__name__
    run, quick = cases.run, FEW_ROUNDS | ({} if looks_far else {"control.horizon_hours": 6})
    monkeypatch.setattr(cases, "run", lambda name, given=None, **kinds: run(name, quick | (given or {}), **kinds))
    case(method, *arguments, *[tmp_path] * ("tmp_path" in inspect.signature(case).parameters))


@pytest.mark.parametrize(("method", "settlement"), [("nodal-pricing", "two-stage"), ("incentive-admm", "incentives")])
def test_a_resumed_run_equals_an_unbroken_one(method, settlement, tmp_path):
    overrides = FEW_ROUNDS | {"control.method": method, "tariff.settlement": settlement, "time.days": 2}
    overrides |= {"methods.nodal_pricing.message_loss": 0.2, "control.slot_minutes": 60, "homes.count": 2}
    overrides |= {"time.step_minutes": 60, "market.settlement_minutes": 60}
    scenario = small(overrides, base_load={}, ev={}, battery={})

    def interrupt(done, _):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mosaik_dr.run(scenario, tmp_path / "out", progress=interrupt)
    assert_same_tables(mosaik_dr.run(scenario, tmp_path / "out", resume=True), mosaik_dr.run(scenario))
