"""What a day keeps in memory is enough for its tables."""

import numpy as np
import pytest

import mosaik_dr
from mosaik_dr.methods import coordinated
from mosaik_dr.results.folder import TABLES
from tests.support import assert_same_tables, run_small, small

QUICK = {"time.step_minutes": 15}


def test_leaving_out_the_large_tables_changes_no_other_result():
    cramped = QUICK | {"homes.hvac.rated_kw": 0.3}
    whole, lean = (run_small(cramped | {"output": dict.fromkeys(("buses", "devices"), on)}) for on in (True, False))
    assert_same_tables(whole, lean, ("feeder", "homes", "prices", "bills", "violations", "days"))
    assert lean.summary["overrides"] == whole.devices["overridden"].sum() > 0
    assert lean.summary["comfort_violation_kh"] > 0


def test_results_in_memory_are_those_of_a_folder(tmp_path):
    scenario = small(
        {"time.step_minutes": 60, "control.slot_minutes": 60, "market.settlement_minutes": 60, "time.days": 2}
    )
    in_memory, stored = mosaik_dr.run(scenario), mosaik_dr.run(scenario, tmp_path)
    assert_same_tables(in_memory, stored, TABLES)
    assert in_memory.summary == stored.summary
    assert (in_memory.folder, stored.folder) == (None, tmp_path.resolve())


def test_each_steps_prices_are_those_of_the_plan_in_force(monkeypatch):
    plans, plan = [], coordinated.plan
    monkeypatch.setattr(coordinated, "plan", lambda problem: plans.append(plan(problem)) or plans[-1])
    prices = run_small(QUICK).prices
    expected = np.hstack([made.prices["loss"][:, :4] for made in plans])
    assert prices["loss_per_kwh"].to_numpy() == pytest.approx(expected.T.ravel())


def test_the_quadratic_cost_follows_its_hourly_factors():
    market = {"day_ahead_per_kwh": 0.1, "quadratic_per_kw2h": 0.01, "quadratic_factors": [0] * 18 + [2] * 6}
    results = mosaik_dr.run(small(QUICK | {"market": market, "control.method": "thermostat"}))
    bought_kw = results.feeder["day_ahead_kw"]
    expected = (0.1 * bought_kw.sum() + 0.02 * (bought_kw[4 * 18 :] ** 2).sum()) / 4
    assert results.summary["purchase_cost"] == pytest.approx(expected)
