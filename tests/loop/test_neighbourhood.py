"""The bundled scenario, whole."""

import json
import warnings

import numpy as np
import pandapower
import pandas as pd
import pytest

import mosaik_dr
from tests.support import METHODS


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbourhood")
    return {
        m: mosaik_dr.run(mosaik_dr.load_scenario("neighbourhood", {"control.method": m}), folder / m) for m in METHODS
    }


def test_selfish_homes_rebound_when_the_peak_tariff_ends_and_break_a_limit(runs):
    feeder = runs["selfish"].feeder
    peak = feeder.loc[feeder["p_kw"].idxmax()]
    assert (peak["time"].hour, peak["violated"]) == (21, True)
    assert peak["p_kw"] > runs["thermostat"].summary["peak_kw"]


def test_coordinated_keeps_limits_and_comfort_at_the_least_cost(runs):
    thermostat, selfish, coordinated = (runs[method].summary for method in METHODS)
    assert coordinated["violation_minutes"] < 0.01 * selfish["violation_minutes"]
    assert coordinated["total_cost"] < min(thermostat["total_cost"], selfish["total_cost"])
    assert coordinated["comfort_violation_kh"] <= thermostat["comfort_violation_kh"]
    assert coordinated["ev_shortfall_kwh"] == 0
    assert (coordinated["homes"], coordinated["steps"], coordinated["replans"]) == (55, 288, 95)


@pytest.mark.parametrize("method", ["selfish", "coordinated"])
def test_recorded_bus_powers_give_the_recorded_voltages_in_pandapower(runs, method):
    results = runs[method]
    worst = results.feeder.loc[results.feeder["v_min_pu"].idxmin()]
    buses = results.buses[results.buses["time"] == worst["time"]].pivot(index="bus", columns="phase")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = pandapower.from_json(str(results.folder / "grid.json"))
        for bus in buses.index[buses["p_kw"].any(axis=1)]:
            powers = {f"p_{phase}_mw": buses.loc[bus, ("p_kw", phase)] / 1000 for phase in "abc"}
            powers |= {f"q_{phase}_mvar": buses.loc[bus, ("q_kvar", phase)] / 1000 for phase in "abc"}
            pandapower.create_asymmetric_load(net, bus, **powers)
        pandapower.runpp_3ph(net, numba=False)
    solved = net.res_bus_3ph.loc[buses.index, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]]
    assert np.abs(solved.to_numpy() - buses["vm_pu"].to_numpy()).max() < 1e-5
    assert 1000 * net.res_ext_grid_3ph[["p_a_mw", "p_b_mw", "p_c_mw"]].sum().sum() == pytest.approx(
        worst["p_kw"], rel=1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_power_adds_up_from_devices_to_the_supply_at_every_step(runs, method):
    results = runs[method]
    feeder, homes = results.feeder.set_index("time"), results.homes.set_index(["time", "home"])
    assert np.allclose(results.devices.groupby(["time", "home"])[["p_kw", "q_kvar"]].sum(), homes, atol=1e-9)
    assert np.allclose(results.buses.groupby("time")["p_kw"].sum(), homes.groupby("time")["p_kw"].sum(), atol=1e-9)
    assert np.allclose(feeder["p_kw"], homes.groupby("time")["p_kw"].sum() + feeder["loss_kw"], atol=1e-4, rtol=0)
    assert feeder["loss_kw"].min() > 0


@pytest.mark.parametrize("method", METHODS)
def test_the_summary_follows_from_the_tables(runs, method):
    results = runs[method]
    summary, feeder = json.loads((results.folder / "summary.json").read_text()), results.feeder
    quarters = feeder.set_index("time").resample("15min").mean()
    bought_kw, off_kwh = quarters["day_ahead_kw"], (quarters["p_kw"] - quarters["day_ahead_kw"]) / 4
    purchase = (quarters["day_ahead_per_kwh"] * bought_kw + 0.0001 * bought_kw**2).sum() / 4
    imbalance = (off_kwh * quarters["day_ahead_per_kwh"] + 0.04 * off_kwh.abs()).sum()
    thermal = results.devices.query("kind in ('hvac', 'water_heater')")
    outside_k = (thermal["state"] - thermal["state"].clip(thermal["state_min"], thermal["state_max"])).abs()
    broken = feeder.eval("v_min_pu < 0.95 or v_max_pu > 1.05 or unbalance_percent > 2 or loading_percent > 100")
    expected = {
        "energy_kwh": feeder["p_kw"].sum() / 12,
        "peak_kw": feeder["p_kw"].max(),
        "v_min_pu": results.buses["vm_pu"].min(),
        "violation_minutes": 5 * broken.sum(),
        "imbalance_kwh": off_kwh.abs().sum(),
        "energy_cost": purchase + imbalance,
        "comfort_violation_kh": outside_k.sum() / 12,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    assert (summary["format"], summary["status"]) == (1, "complete")


def test_bills_follow_the_time_of_use_tariff(runs):
    results = runs["selfish"]
    kwh = results.homes.pivot(index="time", columns="home", values="p_kw").resample("15min").mean() / 4
    price = pd.Series(np.where((kwh.index.hour >= 16) & (kwh.index.hour < 21), 0.34, 0.16), kwh.index)
    expected = kwh.clip(lower=0).mul(price, axis=0).sum() + 0.05 * kwh.clip(upper=0).sum()
    assert results.bills["bill"].to_numpy() == pytest.approx(expected.to_numpy())


def test_prices_differ_by_bus_and_phase_and_are_the_sum_of_their_parts(runs):
    prices = runs["coordinated"].prices
    parts = prices[[f"{name}_per_kwh" for name in ("energy", "loss", "voltage", "unbalance", "congestion")]]
    assert np.allclose(parts.sum(axis=1), prices["price_per_kwh"])
    assert prices.groupby("time")["price_per_kwh"].nunique().min() > 50


def test_real_load_pv_prices_and_weather_run(public_data):
    ausgrid = {
        "file": public_data / "ausgrid_customer12_2011-2012_RESHAPED.csv", "unit": "kW", "stamp": "start",
        "timezone": "Australia/Sydney", "any_year": True, "spread_days": 40,
    }  # fmt: skip
    aemo = {"file": public_data / "PRICE_AND_DEMAND_202401_NSW1.csv", "column": "RRP", "unit": "AUD/MWh"}
    overrides = {
        "time": {"start": "2024-01-29", "timezone": "Australia/Sydney"},
        "control.replan_minutes": 60,
        "inputs.load": ausgrid | {"column": "GC"},
        "inputs.pv": ausgrid | {"column": "GG", "rated_kw": 1.04},
        "inputs.price": aemo | {"timezone": "Etc/GMT-10", "stamp": "end"},
        "inputs.weather": public_data / "pvgis_tmy_45.000_8.000_2005_2023.epw",
    }
    results = mosaik_dr.run(mosaik_dr.load_scenario("neighbourhood", overrides))
    assert results.feeder["day_ahead_per_kwh"].max() == pytest.approx(11.78197)
    daily_kwh = results.devices.query("kind == 'base_load'").groupby("home")["p_kw"].sum() / 12
    metered = pd.read_csv(ausgrid["file"], index_col=0, parse_dates=True)["GC"].resample("D").sum() / 2
    assert (
        np.abs(daily_kwh.to_numpy()[:, None] - metered["2011-12-20":"2012-03-09"].to_numpy()).min(axis=1).max() < 1e-6
    )
    assert daily_kwh.round(6).nunique() > 50
    assert np.isfinite(results.summary["total_cost"])
    assert results.summary["ev_shortfall_kwh"] == 0
