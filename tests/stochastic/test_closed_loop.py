"""Both methods in the closed loop, and on the inputs where home schedulers are known to fail."""

import pytest

import mosaik_dr
from mosaik_dr.methods import sp_admm
from tests.loop import test_hard_cases as hard
from tests.support import assert_same_tables, run_small, small

BRIEF = {
    "forecast.samples": 8,
    "forecast.scenarios": 2,
    "methods.sp_admm.rounds": 15,
    "methods.sp_admm.replan_rounds": 3,
}
HARD_CASES = [
    (hard.test_a_battery_below_its_minimum_recovers_at_once, {}),
    (hard.test_a_room_far_outside_its_band_recovers_at_full_power, {"offset_k": 5.5}),
    (hard.test_an_ev_that_cannot_be_filled_charges_at_full_power_and_its_shortfall_is_reported, {}),
    (hard.test_fixed_load_above_the_import_limit_is_reported_and_charged, {}),
    (hard.test_a_started_appliance_runs_to_its_end_though_the_price_jumps, {}),
    (
        hard.test_a_job_runs_once_a_day_for_exactly_its_length_inside_its_window,
        {"minutes": 240, "step": 5, "slot": 15, "replan": 15},
    ),
    (
        hard.test_a_job_runs_once_a_day_for_exactly_its_length_inside_its_window,
        {"minutes": 75, "step": 10, "slot": 10, "replan": 20},
    ),
    (hard.test_minimum_times_hold_across_plans_under_alternating_prices, {}),
    (hard.test_start_times_do_not_wander_under_a_flat_tariff_with_tiny_noise, {}),
    (hard.test_an_ev_is_charged_by_its_departure_though_power_is_cheaper_after, {"horizon_hours": 24}),
    (hard.test_stores_are_not_emptied_because_the_run_ends_in_a_dear_hour, {}),
    (hard.test_at_negative_prices_pv_is_curtailed_where_allowed_and_no_energy_vanishes, {"max_curtailment": 1.0}),
    (hard.test_a_price_spike_gives_finite_results_and_comfort_holds, {}),
    (hard.test_windows_keep_their_local_times_when_clocks_change, {"start": "2024-11-03", "hours": 25}),
    (hard.test_a_step_without_a_power_flow_is_marked_and_later_steps_are_right, {"engine": "power-grid-model"}),
    *(
        (hard.test_degenerate_cases_run_normally, {"overrides": overrides, "devices": devices})
        for overrides, devices in [
            ({"homes.count": 1}, {}),
            ({}, {"base_load": {"share": 0.0}}),
            ({"homes.opt_out_share": 1.0}, {}),
            ({"control.horizon_hours": 0.25}, {}),
        ]
    ),
]


@pytest.mark.parametrize(("check", "arguments"), HARD_CASES, ids=[check.__name__[5:] for check, _ in HARD_CASES])
def test_hard_case(check, arguments, tmp_path, monkeypatch):
    """``admm`` is the same code with one scenario, which the cases without noise give."""
    monkeypatch.setattr(hard, "run_small", lambda overrides, **devices: run_small(BRIEF | overrides, **devices))
    wanted = check.__code__.co_varnames[: check.__code__.co_argcount]
    check(method="sp-admm", **arguments, **({"tmp_path": tmp_path} if "tmp_path" in wanted else {}))


@pytest.mark.parametrize("name", ["ieee33-stochastic", "neighbourhood"])
def test_a_closed_loop_day_costs_less_than_with_thermostats(name):
    overrides = BRIEF | {"homes.count": 6, "time.step_minutes": 15, "control.replan_minutes": 60}
    unplanned, *others = (
        mosaik_dr.run(mosaik_dr.load_scenario(name, overrides | {"control.method": method})).summary
        for method in ("thermostat", "admm", "sp-admm")
    )
    for planned in others:
        assert (planned["status"], planned["failed_plans"]) == ("complete", 0)
        assert planned["total_cost"] < unplanned["total_cost"]


def test_a_resumed_run_is_the_same_as_an_unbroken_one(tmp_path, monkeypatch):
    overrides = BRIEF | {"control.method": "sp-admm", "time.days": 2, "control.horizon_hours": 3, "homes.count": 2}
    scenario = small(overrides | {"time.step_minutes": 15}, base_load={}, hvac={})
    unbroken, plan = mosaik_dr.run(scenario), sp_admm.plan

    def interrupted(problem):
        if problem.slots.first > 100:
            raise KeyboardInterrupt
        return plan(problem)

    with monkeypatch.context() as patch:
        patch.setattr(sp_admm, "plan", interrupted)
        with pytest.raises(KeyboardInterrupt):
            mosaik_dr.run(scenario, tmp_path / "out")
    assert_same_tables(mosaik_dr.run(scenario, tmp_path / "out", resume=True), unbroken)
