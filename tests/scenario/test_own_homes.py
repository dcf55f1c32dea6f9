"""The user's own feeder, homes table and meters."""

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mosaik_dr
from mosaik_dr.scenario.case import build_case
from tests.support import METHODS, assert_same_tables, by_home, run_small, small, write_series

QUICK = {"time.step_minutes": 15, "control.replan_minutes": 0}
TABLE = """Home;Bus;Phase;Opt out;EV;ev.rated_kw;pv.rated_kw;hvac;load_column
Müller;17;L2;;;3,7;;no;m2
=SUM(A1);5;abc;yes;no;;4,5;YES;m1
"""


def with_table(path, overrides=None):
    return QUICK | {"homes.table": path, "homes.count": None, **(overrides or {})}


@pytest.fixture
def meters(tmp_path):
    times = pd.date_range("2024-07-14", periods=72, freq="h", tz="America/New_York")
    pd.DataFrame({"time": times, "m1": 1.0, "m2": 2.0}).to_csv(tmp_path / "meters.csv", index=False)
    return {"inputs.load": {"file": tmp_path / "meters.csv", "unit": "kW"}}


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "cp1252", "xlsx"])
def test_a_homes_table_gives_places_devices_parameters_and_meters(tmp_path, meters, form):
    path = tmp_path / ("homes.xlsx" if form == "xlsx" else "homes.csv")
    if form == "xlsx":
        rows = [line.replace(",", ".").replace("=", "'=").split(";") for line in TABLE.splitlines()]
        pd.DataFrame(rows).to_excel(path, header=False, index=False, startrow=2)
    else:
        path.write_text(TABLE.replace("\n", "\r\n"), form)
    results = run_small(with_table(path, meters | {"control.method": "thermostat"}))
    assert by_home(results, "base_load").mean().to_dict() == pytest.approx({"Müller": 2, "=SUM(A1)": 1})
    assert by_home(results, "ev").max().to_dict() == {"Müller": 3.7}
    assert list(by_home(results, "hvac")) == ["=SUM(A1)"]
    loaded = results.buses[results.buses["p_kw"] != 0].groupby(["bus", "phase"])["p_kw"].sum()
    assert loaded.index.tolist() == [(5, "a"), (5, "b"), (5, "c"), (17, "b")]
    assert loaded[5].nunique() == 1


def test_the_population_that_a_run_writes_runs_again_to_the_same_results(tmp_path, meters):
    (tmp_path / "homes.csv").write_text(TABLE, "utf-8")
    for number, overrides in enumerate([QUICK | {"homes.count": 9}, with_table(tmp_path / "homes.csv", meters)]):
        first = mosaik_dr.run(small(overrides), tmp_path / str(number))
        written = first.folder / "population.csv"
        other_draws = {"homes.ev.share": 0.1, "homes.hvac.rated_kw": 9, "homes.three_phase_share": 1.0}
        assert_same_tables(first, run_small(overrides | with_table(written, other_draws)))
    assert "\n'=SUM(A1)," in written.read_text("utf-8")


def test_every_fault_of_a_homes_table_is_named_with_its_line(tmp_path):
    (tmp_path / "h.csv").write_text("home,bus,phase,ev,ev.target_soc,batery\nx,3,a,yes,80,1\nx,4.5,d,maybe,,1\n")
    with pytest.raises(mosaik_dr.InputError) as refusal:
        run_small(with_table(tmp_path / "h.csv"))
    for expected in (
        "Did you mean 'battery'?",
        "line 3, column 'home'",
        "'4.5' is not a pandapower bus",
        "'d' should be a, b, c",
    ):
        assert expected in str(refusal.value)
    assert "'maybe' should be yes or no" in str(refusal.value)
    assert "line 2, ev: target_soc = 80.0" in str(refusal.value)


def test_a_home_at_a_bus_that_is_cut_off_is_refused_by_name(tmp_path):
    net = pandapower.networks.case33bw()
    net.line.loc[net.line["to_bus"] == 17, "in_service"] = False
    (tmp_path / "h.csv").write_text("home,bus\nfarm,17\nmill,99\n")
    with pytest.raises(mosaik_dr.InputError, match=r"(?s)farm is at bus 17, which is cut off.*mill is at bus 99"):
        run_small(with_table(tmp_path / "h.csv", {"grid.feeder": net}))


def test_kept_loads_follow_their_profile_and_the_planner_allows_for_them(tmp_path):
    profile = write_series(tmp_path / "b.csv", lambda h: np.where(h % 24 < 12, 1.0, 0.5), "kW") | {"rated_kw": 1}
    overrides = QUICK | {"grid.own_loads": "keep", "inputs.background_load": profile}
    results = run_small(overrides, base_load={"daily_kwh": 0})
    assert results.feeder["loss_kw"][0] == pytest.approx(202.68, abs=0.01)  # Baran and Wu's base case
    assert results.buses.groupby("time")["p_kw"].sum().iloc[[0, -1]].tolist() == pytest.approx([3715, 3715 / 2])
    assert results.summary["imbalance_kwh"] < 1


def test_a_net_given_in_python_is_saved_so_that_the_scenario_runs_again(tmp_path):
    scenario = small(QUICK | {"grid.feeder": pandapower.networks.simple_four_bus_system(), "grid.own_loads": "keep"})
    assert_same_tables(mosaik_dr.run(scenario, tmp_path), mosaik_dr.run(tmp_path / "scenario.toml"))


def test_hot_water_comes_from_a_file(tmp_path):
    draws = write_series(tmp_path / "w.csv", lambda _: 10.0, "L/h")
    tank = {"resistance_k_per_kw": 1e6, "volume_l": 200, "initial_offset_k": 0}
    results = run_small(QUICK | {"inputs.hot_water": draws}, water_heater=tank)
    heat_kwh = by_home(results, "water_heater").sum() / 4 - 200 * 4.186 / 3600 * (
        by_home(results, "water_heater", "state").iloc[-1] - 55
    )
    assert heat_kwh.tolist() == pytest.approx([240 * 4.186 / 3600 * (40 - 12)] * 4, abs=0.01)


def test_a_larger_share_keeps_the_other_draws():
    fewer, more = (build_case(small({"homes.count": 40, "homes.ev.share": share})).population for share in (0.25, 0.5))
    assert (fewer["ev"].sum(), more["ev"].sum()) == (10, 20)
    pd.testing.assert_frame_equal(fewer[fewer["ev"]], more[fewer["ev"]])


@pytest.mark.parametrize(
    "name",
    ["create_cigre_network_lv", "create_cigre_network_mv", "create_kerber_dorfnetz", "create_dickert_lv_network"],
)
def test_public_feeders_run_with_nothing_else_set(name):
    results = mosaik_dr.run({"grid": {"feeder": f"pandapower:{name}"}, "control": {"replan_minutes": 0}})
    assert results.summary["homes"] == len(getattr(pandapower.networks, name)().load)
    assert results.summary["unsolved_steps"] == results.summary["ev_shortfall_kwh"] == 0


def maybe(*values):
    return st.sampled_from([None, None, *values])


@settings(max_examples=30)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 99),
            "control.method": st.sampled_from(METHODS),
            "time.start": st.sampled_from(["2024-03-31", "2024-07-15", "2023-10-29", "2024-02-29", "2024-12-31"]),
            "time.timezone": st.sampled_from(["Europe/Berlin", "Asia/Kathmandu", "America/Havana", "UTC"]),
            "time.step_minutes": st.sampled_from([15, 15, 15, 30]),
            "control.slot_minutes": st.sampled_from([30, 60, 90]),
            "control.replan_minutes": st.sampled_from([0, 45, 60]),
            "control.horizon_hours": maybe(0.1, 5),
            "market.settlement_minutes": st.sampled_from([30, 120, 1440]),
            "market.import_limit_kw": maybe(-1, 3),
            "noise.scale": maybe(0, 10),
            "forecast.kind": maybe("perfect", "persistence"),
            "tariff.kind": maybe("flat", "dynamic"),
            "homes.opt_out_share": maybe(0.5),
            "homes.ev.arrival_hour": maybe([0, 24]),
            "homes.ev.daily_km": maybe(0, 900),
            "homes.hvac.band_k": maybe(0.01),
            "homes.appliance.window_hours": maybe(2, 24, 1),
            "homes.battery": maybe({"share": 1.0, "min_soc": 0.5, "max_soc": 0.5}),
        }
    )
)
def test_any_scenario_is_refused_clearly_or_runs_with_its_energy_in_balance(overrides):
    try:
        results = run_small(overrides)
    except mosaik_dr.InputError as refusal:
        problems = refusal.problems
    else:
        problems, hours = (), overrides["time.step_minutes"] / 60
        used_kwh = results.devices["p_kw"].sum() * hours
        assert results.summary["energy_kwh"] == pytest.approx(used_kwh + results.summary["loss_kwh"], abs=1e-3)
        assert np.isfinite(results.summary["total_cost"])
        assert results.summary["failed_plans"] == 0
    assert all(problem.startswith(("control.replan_minutes", "homes.appliance")) for problem in problems)


def test_a_table_may_stand_in_the_scenario_and_carry_remarks():
    rows = ["home, bus, ev.rated_kw, remarks", 'mill, 7, 3.125, "new, since May"']
    population = build_case(small({"homes.count": None, "homes.rows": rows})).population
    assert population[["home", "bus", "ev", "ev.rated_kw"]].to_numpy().tolist() == [["mill", 7, True, 3.125]]
    with pytest.raises(mosaik_dr.InputError, match="as many cells"):
        build_case(small({"homes.count": None, "homes.rows": [*rows, "farm, 3"]}))
