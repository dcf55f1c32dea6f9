"""``add_to_world``, time, and what flows out."""

import numpy as np
import pytest

import mosaik_dr
from mosaik_dr import InputError, RunError
from tests.coupling.worlds import World, assert_same_tables, coupled, device, power, small

COORDINATED = {"control.method": "coordinated"}


@pytest.fixture(scope="module")
def alone():
    return mosaik_dr.run(small(COORDINATED))


@pytest.mark.parametrize("options", [{}, {"cache": False, "time_resolution": 60}, {"time_resolution": 0.1}])
def test_any_world_gives_the_tables_of_a_plain_run(alone, options):
    assert_same_tables(coupled(small(COORDINATED), lambda world, dr: None, **options), alone)


def test_a_step_that_the_world_cannot_count_is_refused():
    with World(time_resolution=7) as world, pytest.raises(InputError, match="time_resolution"):
        mosaik_dr.add_to_world(world, small())


def test_a_longer_world_goes_on_simulating_and_records_the_scenarios_days(alone):
    with World() as world:
        dr = mosaik_dr.add_to_world(world, small(COORDINATED))
        world.watch(dr.grid, "P[MW]")
        world.go(3 * dr.until)
    assert_same_tables(dr.results(), alone)
    longer = mosaik_dr.run(small(COORDINATED | {"time.days": 3}))
    assert 1000 * np.array(world.seen["Grid", "P[MW]"]) == pytest.approx(longer.feeder["p_kw"])


def test_a_shorter_world_has_no_results():
    with World() as world:
        dr = mosaik_dr.add_to_world(world, small())
        world.go(7200)
    with pytest.raises(RunError, match="until 86400"):
        dr.results()


def test_outputs_are_what_the_tables_hold():
    with World() as world:
        dr = mosaik_dr.add_to_world(world, small(COORDINATED))
        home = dr.homes[3]
        bus, phase = home.extra_info["bus"], home.extra_info["phase"]
        world.watch(home, "P[kW]", "Q[MVar]")
        world.watch(device(home, "hvac"), "T[degC]")
        world.watch(device(home, "battery"), "E[kWh]", "P[kW]")
        world.watch(dr.buses[bus], f"Vm_{phase}[pu]", f"P_{phase}[MW]")
        world.watch(dr.meters[bus], f"price_{phase}[/kWh]")
        world.watch(dr.grid, "loss[MW]", "loading[%]", "Vm_min[pu]")
        world.watch(dr.controller, "P_bought[kW]", "P_plan[kW]")
        world.go(dr.until)
    results, place = dr.results(), f"bus == {bus} and phase == '{phase}'"
    devices, feeder = results.devices.query("home == 3"), results.feeder
    expected = {
        ("Home-3", "P[kW]"): results.homes.query("home == 3")["p_kw"],
        ("Home-3", "Q[MVar]"): results.homes.query("home == 3")["q_kvar"] / 1000,
        ("Home-3-hvac", "T[degC]"): devices.query("kind == 'hvac'")["state"],
        ("Home-3-battery", "E[kWh]"): devices.query("kind == 'battery'")["state"],
        ("Home-3-battery", "P[kW]"): power(results, "battery", 3),
        (f"Bus-{bus}", f"Vm_{phase}[pu]"): results.buses.query(place)["vm_pu"],
        (f"Bus-{bus}", f"P_{phase}[MW]"): results.buses.query(place)["p_kw"] / 1000,
        (f"Meter-{bus}", f"price_{phase}[/kWh]"): results.prices.query(place)["price_per_kwh"],
        ("Grid", "loss[MW]"): feeder["loss_kw"] / 1000,
        ("Grid", "loading[%]"): feeder["loading_percent"],
        ("Grid", "Vm_min[pu]"): feeder["v_min_pu"],
        ("Controller", "P_bought[kW]"): feeder["day_ahead_kw"],
        ("Controller", "P_plan[kW]"): results.plans.query("issued == time")["p_kw"],
    }
    for key, values in expected.items():
        assert world.seen[key] == pytest.approx(list(values)), key


def test_the_homes_alone_follow_their_rules():
    with World({"Homes": {"python": "mosaik_dr:HomeSimulator"}}) as world:
        fleet = world.start("Homes", scenario=small()).Fleet()
        world.watch(fleet, "P[kW]")
        world.go(fleet.extra_info["until"])
    assert world.seen["Fleet", "P[kW]"] == pytest.approx(
        list(mosaik_dr.run(small()).homes.groupby("time")["p_kw"].sum())
    )


def test_the_controller_alone_buys_the_day_ahead_plan(alone):
    with World({"Controller": {"python": "mosaik_dr:ControllerSimulator"}}) as world:
        world.watch(world.start("Controller", scenario=small(COORDINATED)).Controller(), "P_bought[kW]")
        world.go(86400)
    assert world.seen["Controller", "P_bought[kW]"] == pytest.approx(list(alone.feeder["day_ahead_kw"]))


def test_two_scenarios_share_a_world(alone):
    with World() as world:
        first = mosaik_dr.add_to_world(world, small(COORDINATED))
        second = mosaik_dr.add_to_world(world, small({"homes.count": 2}), name="Other", controller=False)
        world.go(first.until)
    assert_same_tables(first.results(), alone)
    assert (second.results().summary["homes"], second.results().summary["method"]) == (2, "outside")
