"""Each world in simulators/, against the published packages."""

import asyncio
import functools
import runpy
import sys
from pathlib import Path

import mosaik
import numpy as np
import pandas as pd
import pytest

import mosaik_dr
from tests.coupling.worlds import assert_same_tables

FOLDER = Path(__file__).parents[2] / "simulators"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs a script as a main module, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mosaik, "World", functools.partial(mosaik.World, configure_logging=False, skip_greetings=True))

    def run(name, *arguments, needs=()):
        for module in needs:
            pytest.importorskip(module)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(FOLDER / name), run_name="__main__")

    yield run
    asyncio.set_event_loop(None)


def test_weather_from_csv_and_results_to_its_writer(example):
    feeder = example("weather_from_csv.py", needs=["mosaik_csv_writer"])["dr"].results().feeder
    weather = pd.read_csv(FOLDER / "heat_wave.csv", header=1)
    assert list(feeder["outdoor_c"]) == list(weather["temperature"][:24].repeat(4))
    assert list(1000 * pd.read_csv("written.csv")["DR-Grid.Grid-P[MW]"]) == pytest.approx(list(feeder["p_kw"]))


def test_households_and_pv_on_our_feeder(example):
    needs = ["mosaik_csv_writer", "householdsim", "mosaik_components.pv"]
    results = example("households_and_pv.py", needs=needs)["dr"].results()
    watts = pd.read_csv(FOLDER / "houses.data", skiprows=8, header=None)[2].repeat(8)
    assert list(results.buses.query("bus == 700 and phase == 'b'")["p_kw"]) == pytest.approx(list(watts / 1000))
    assert -20 < results.buses.query("bus == 800").groupby("time")["p_kw"].sum().min() < -5
    drawn_kw = results.buses.groupby("time")["p_kw"].sum().to_numpy()
    assert drawn_kw == pytest.approx(list(results.feeder["p_kw"] - results.feeder["loss_kw"]), abs=1e-3)


def test_our_homes_see_the_same_voltages_on_either_grid(example):
    needs, written = ["mosaik_csv_writer", "mosaik_components.pandapower"], []
    for arguments in ([], ["mosaik_dr:GridSimulator"]):
        example("on_pandapower.py", *arguments, needs=needs)
        written.append(pd.read_csv("written.csv"))
    theirs, ours = (table.filter(like="Vm[pu]") for table in written)
    assert theirs.shape == (48, 8)
    assert np.ptp(theirs.to_numpy()) > 0.01
    assert (ours - theirs).abs().max(axis=None) < 1e-5
    assert np.corrcoef(written[0]["Controller-0.Controller-P_plan[kW]"], written[0]["Homes-0.Fleet-P[kW]"])[0, 1] > 0.9


def test_a_users_controller_holds_cars_back(example):
    script = example("own_controller.py")
    results, low_pu = script["dr"].results(), script["LOW_PU"]
    waits = 0
    for home, _ in script["cars"]:
        name, bus, phase = (home.extra_info[key] for key in ("name", "bus", "phase"))
        vm_pu = results.buses.query(f"bus == {bus} and phase == '{phase}'")["vm_pu"]
        car = results.devices.query(f"home == {name} and kind == 'ev'")
        waiting = car[(vm_pu.shift() < low_pu).to_numpy() & ~car["overridden"].to_numpy()]
        assert not waiting["p_kw"].any()
        waits += len(waiting)
    assert waits > 0


def test_three_processes_give_the_tables_of_one(example):
    script = example("separate_processes.py")
    apart, together = script["dr"].results(), mosaik_dr.run(script["scenario"])
    assert_same_tables(apart, together)
    assert apart.summary["total_cost"] == together.summary["total_cost"]
