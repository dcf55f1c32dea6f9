"""What other simulators supply changes the truth and the plans; what cannot be taken is refused by name."""

import numpy as np
import pytest

import mosaik_dr
from mosaik_dr import InputError
from mosaik_dr.scenario.case import build_case
from tests.coupling.worlds import World, assert_same_tables, coupled, device, hourly_file, power, small

HOURS = np.arange(24)
EMPTY_CARS = {"control.method": "coordinated", "noise.scale": 0, "homes.ev.initial_gap_kwh": 14.0}


def planned(results, issued_hour):
    return results.plans[results.plans["issued"] == results.feeder["time"][issued_hour]]["p_kw"].to_numpy()


@pytest.mark.parametrize(("minutes", "cache"), [(20, True), (20, False), (180, True), (180, False)])
def test_outside_power_is_summed_and_enters_the_balance(minutes, cache):
    def wire(world, dr):
        world.feed(dr.buses[7], "P_load[MW]", lambda hours: 0.003 * hours / 24)
        world.feed(dr.buses[7], "P_load[MW]", 0.006)
        world.feed(dr.buses[4], "P_gen_b[MW]", 0.002)

    results = coupled(small(only=["base_load"]), wire, minutes=minutes, cache=cache)
    sampled = HOURS // 3 * 3 if minutes == 180 else HOURS
    homes_kw = results.homes.groupby("time")["p_kw"].sum().to_numpy()
    outside_kw = results.feeder["p_kw"] - results.feeder["loss_kw"] - homes_kw
    assert list(outside_kw) == pytest.approx(3 * sampled / 24 + 6 - 2, abs=1e-3)
    on_b = results.buses.query("bus == 4 and phase == 'b'")["p_kw"].to_numpy()
    assert on_b == pytest.approx(results.homes.query("home == 1")["p_kw"].to_numpy() - 2)


def test_coordinated_moves_load_to_keep_a_limit_that_outside_power_would_break():
    cars = small(EMPTY_CARS | {"homes.three_phase_share": 1.0}, only=["ev"])
    outside_kw = 55  # of the 69 kVA that the first cable carries

    def wire(world, dr):
        world.feed(dr.buses[4], "P_load[MW]", outside_kw / 1000)

    unaware, aware = mosaik_dr.run(cars), coupled(cars, wire)
    rated_kva = np.sqrt(3) * 0.4 * 100
    assert unaware.feeder["p_kw"].max() + outside_kw > rated_kva
    assert (aware.feeder["loading_percent"][1:] <= 100).all()
    assert aware.summary["ev_shortfall_kwh"] == pytest.approx(0, abs=1e-6)
    assert power(aware, "ev").sum() > 0.5 * power(unaware, "ev").sum()


def test_meters_tell_a_lone_controller_of_outside_power_and_low_voltage():
    def plan_kw(attribute=None, value=None):
        scenario = small(EMPTY_CARS, only=["ev"])
        config = {"Homes": {"python": "mosaik_dr:HomeSimulator"}, "C": {"python": "mosaik_dr:ControllerSimulator"}}
        with World(config) as world:
            fleet = world.start("Homes", scenario=scenario).Fleet()
            controller = world.start("C", scenario=scenario).Controller()
            world.connect(controller, fleet, "orders")
            world.connect(fleet, controller, "states", time_shifted=True, initial_data={"states": {}})
            if attribute:
                world.feed(controller.children[-1], attribute, value)
            world.watch(controller, "P_plan[kW]")
            world.watch(fleet, "P[kW]")
            world.go(86400)
        return np.array(world.seen["Controller", "P_plan[kW]"]), np.array(world.seen["Fleet", "P[kW]"])

    plan, homes = plan_kw("P_load[MW]", 0.005)
    assert plan - homes == pytest.approx(5.25, abs=0.3)
    assert plan_kw("Vm[pu]", 0.952)[1][1] < plan_kw()[1][1] - 0.5


def test_the_scenarios_own_weather_from_outside_changes_nothing():
    scenario = small({"control.method": "selfish"})
    weather = build_case(scenario).truth.weather_between(0, 24)
    columns = {"T_air[degC]": "outdoor_c", "wind[m/s]": "wind_m_s"}
    columns |= {f"{name.upper()}[W/m2]": f"{name}_w_m2" for name in ("ghi", "dni", "dhi")}

    def wire(world, dr):
        for attribute, column in columns.items():
            world.feed(dr.fleet, attribute, lambda hours, column=column: weather[column][int(hours)])

    assert_same_tables(coupled(scenario, wire), mosaik_dr.run(scenario))


def test_outside_weather_reaches_homes_tables_and_forecast():
    outlooks = []

    def idle(outlook):
        outlooks.append(outlook.slots["outdoor_c"].to_numpy())
        return outlook.with_setpoints(np.nan)

    def wire(world, dr):
        world.feed(dr.fleet, "T_air[degC]", lambda hours: 35 + hours / 10)
        world.feed(dr.fleet, "GHI[W/m2]", 0)

    scenario = small({"control.method": idle, "noise.scale": 0}, only=["hvac", "pv"])
    hot, usual = coupled(scenario, wire), mosaik_dr.run(scenario)
    assert list(hot.feeder["outdoor_c"]) == pytest.approx(35 + HOURS / 10)
    assert not power(hot, "pv").any()
    assert power(hot, "hvac").sum() > power(usual, "hvac").sum()
    own_c = usual.feeder["outdoor_c"].to_numpy()
    assert outlooks[5][:19] == pytest.approx(own_c[5:] + 35.4 - own_c[4])
    assert planned(hot, 12).min() > -1e-9 > planned(usual, 12).min()


def test_a_homes_load_and_pv_come_from_outside():
    def wire(world, dr):
        world.feed(dr.homes[0], "P_base[kW]", lambda hours: 1 + hours)
        world.feed(dr.homes[1], "P_extra[kW]", 2.0)
        world.feed(dr.homes[2], "P_pv[kW]", lambda hours: 0.5 * (8 <= hours < 16))

    scenario = small(only=["base_load", "pv"])
    given, own = coupled(scenario, wire), mosaik_dr.run(scenario)
    assert power(given, "base_load", 0) == pytest.approx(1 + HOURS)
    assert power(given, "base_load", 1) == pytest.approx(power(own, "base_load", 1) + 2)
    assert power(given, "pv", 2) == pytest.approx(-0.5 * ((HOURS >= 8) & (HOURS < 16)))
    assert given.homes.query("home == 3").equals(own.homes.query("home == 3"))
    assert given.bills["import_kwh"][0] == pytest.approx((1 + HOURS + power(own, "pv", 0)).clip(0).sum())


def test_outside_load_is_expected_to_stay_as_last_measured():
    scenario = small({"homes.count": 1, "homes.three_phase_share": 1.0}, only=["base_load"])
    results = coupled(scenario, lambda world, dr: world.feed(dr.homes[0], "P_base[kW]", lambda hours: 1 + hours))
    assert planned(results, 3) == pytest.approx(3, abs=0.01)


def test_outside_prices_settle_as_the_same_prices_from_files(tmp_path):
    prices = {
        "price": lambda hours: 0.1 + hours % 5 / 50,
        "buy_price": lambda hours: 0.3 + hours % 3 / 10,
        "sell_price": lambda hours: 0.05,
    }

    def wire(world, dr):
        for name, price in zip(("day_ahead", "buy", "sell"), prices.values(), strict=True):
            world.feed(dr.controller, f"{name}_price[/kWh]", price)

    files = {
        f"inputs.{name}": hourly_file(tmp_path / f"{name}.csv", price, "EUR/kWh") for name, price in prices.items()
    }
    dynamic = {"tariff.kind": "dynamic"}
    streamed, read = coupled(small(dynamic), wire), mosaik_dr.run(small(dynamic | files))
    for name in ("purchase_cost", "imbalance_cost"):
        assert streamed.summary[name] == pytest.approx(read.summary[name])
    assert list(streamed.bills["bill"]) == pytest.approx(list(read.bills["bill"]))


def test_a_price_spike_is_answered_but_not_foreseen():
    scenario = small({"control.method": "selfish", "tariff.kind": "dynamic"}, only=["base_load", "battery"])
    usual = mosaik_dr.run(scenario).feeder["day_ahead_per_kwh"]

    def battery_kw(spike):
        def price(hours):
            return usual[int(hours)] + spike * (hours == 5)

        results = coupled(scenario, lambda world, dr: world.feed(dr.controller, "day_ahead_price[/kWh]", price))
        return power(results, "battery")

    calm, spiked = battery_kw(0), battery_kw(2)
    assert list(spiked[:5]) == list(calm[:5])
    assert spiked[5] < min(calm[5], 0) - 1


def test_a_set_point_takes_the_controllers_place_for_its_device():
    def wire(world, dr):
        world.feed(device(dr.homes[0], "battery"), "P_set[kW]", lambda hours: 0.25 if hours < 3 else None)

    scenario = small({"control.method": "selfish"}, only=["base_load", "battery"])
    given, own = coupled(scenario, wire), mosaik_dr.run(scenario)
    assert power(given, "battery", 0)[:3] == pytest.approx(0.25)
    assert power(given, "battery", 0).min() < 0
    assert list(power(given, "battery", 1)) == list(power(own, "battery", 1))


def test_a_voltage_from_another_grid_drives_the_inverter():
    scenario = small({"homes.pv.volt_watt": [[1.06, 1.0], [1.1, 0.0]]}, only=["pv"])
    results = coupled(scenario, lambda world, dr: world.feed(dr.homes[0], "Vm[pu]", 1.15))
    assert power(results, "pv", 0)[12] == pytest.approx(0, abs=0.01)
    assert power(results, "pv", 1)[12] < -1


@pytest.mark.parametrize(
    ("entity", "attribute", "value", "message"),
    [
        (lambda dr: dr.buses[4], "P_load[MW]", float("nan"), r"Bus-4, P_load\[MW\]: Source.Source-0 sent nan"),
        (lambda dr: dr.buses[4], "Q_gen_a[MVar]", None, r"Bus-4, Q_gen_a\[MVar\].*None"),
        (lambda dr: dr.buses[4], "Vm[pu]", 1.0, r"Bus-4, Vm\[pu\]: is not an input"),
        (lambda dr: dr.homes[1], "P_base[kW]", "1.5", r"Home-1, P_base\[kW\].*'1.5'"),
        (lambda dr: dr.homes[1], "P_pv[kW]", 1.0, r"Home-1, P_pv\[kW\]: this home has no pv"),
        (lambda dr: dr.fleet, "T_air[degC]", 293.0, r"Fleet, T_air\[degC\].*outside -90 to 60"),
        (lambda dr: dr.fleet, "DNI[W/m2]", 100.0, r"give GHI\[W/m2\] alone"),
        (lambda dr: dr.fleet, "orders", 1.0, "Fleet, orders: takes one source"),
        (lambda dr: dr.controller, "buy_price[/kWh]", 0.2, "connect both"),
        (lambda dr: device(dr.homes[0], "base_load"), "P_set[kW]", 1.0, "Home-0-base_load.*no set-point"),
        (lambda dr: device(dr.homes[0], "ev"), "P_set[kW]", 1.0, "Home-0-ev.*opted out"),
    ],
)
def test_a_bad_input_is_refused_by_name(entity, attribute, value, message):
    scenario = small({"homes.opt_out_share": 1.0}, only=["base_load", "ev"])
    with pytest.raises(InputError, match=message):
        coupled(scenario, lambda world, dr: world.feed(entity(dr), attribute, value))


@pytest.mark.parametrize(
    ("entity", "attribute", "message"),
    [
        (lambda dr: device(dr.homes[0], "ev"), "T[degC]", "Home-0-ev.*no such value"),
        (lambda dr: dr.meters[0], "price[/kWh]", "Meter-0.*no such value"),
        (lambda dr: dr.buses[4], "P_load[MW]", "Bus-4.*is not an output"),
    ],
)
def test_an_output_that_does_not_exist_is_refused_by_name(entity, attribute, message):
    with pytest.raises(InputError, match=message):
        coupled(small(only=["ev"]), lambda world, dr: world.watch(entity(dr), attribute))
