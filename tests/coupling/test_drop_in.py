"""Our grid in the place of mosaik-pandapower-2, which gives the expected values."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from mosaik_dr import InputError, RunError
from tests.coupling.worlds import STREET, World, small

pytest.importorskip("mosaik_components.pandapower")
OURS, THEIRS = "mosaik_dr:GridSimulator", "mosaik_components.pandapower:Simulator"
OUTPUTS = {
    "Bus": ["Vm[pu]", "Va[deg]", "P[MW]", "Q[MVar]"],
    "Line": ["I[kA]", "loading[%]"],
    "Gen": ["Vm[pu]", "Va[deg]", "P[MW]", "Q[MVar]"],
    **{model: ["P[MW]", "Q[MVar]"] for model in ("Load", "StaticGen", "ExternalGrid")},
}
TOLERANCES = {"Vm[pu]": 1e-6, "Va[deg]": 1e-4, "loading[%]": 0.01}


def script(simulator, params, wire=None, until=2700, **options):
    with World({"Grid": {"python": simulator}}, minutes=15) as world:
        started = world.start("Grid", **options)
        entities = {child.eid: child for child in started.Grid(**copy.deepcopy(params)).children}
        if wire:
            wire(world, started, entities)
        for entity in entities.values():
            if entity.type in OUTPUTS:
                world.watch(entity, *OUTPUTS[entity.type])
        world.go(until)
        return world.seen, started.get_extra_info(), started


def assert_alike(params, wire=None, **options):
    (ours, our_info, _), (theirs, their_info, _) = (script(name, params, wire, **options) for name in (OURS, THEIRS))
    assert ours.keys() == theirs.keys()
    for key, values in theirs.items():
        is_open_line = key[0].startswith("Line") and not any(ours[key])  # which carries a charging current in theirs
        tolerance = (30 if is_open_line else 1) * TOLERANCES.get(key[1], 1e-5)
        assert ours[key] == pytest.approx(values, abs=tolerance, nan_ok=True), key
    for eid, info in their_info.items():
        assert {key: our_info[eid][key] for key in info} == info


def drive(bus):
    def wire(world, started, entities):
        for attribute, mega in {
            "P_load[MW]": 0.02,
            "Q_load[MVar]": 0.004,
            "P_gen[MW]": 0.005,
            "Q_gen[MVar]": 0.001,
        }.items():
            world.feed(entities[f"Bus-{bus}"], attribute, lambda hours, mega=mega: mega * (1 + hours))
        world.feed(entities[f"Bus-{bus}"], "P_load[MW]", 0.001)

    return wire


def test_the_meta_is_a_superset():
    with World({"Ours": {"python": OURS}, "Theirs": {"python": THEIRS}}) as world:
        ours, theirs = world.start("Ours").meta, world.start("Theirs").meta
    assert set(ours["extra_methods"]) >= set(theirs["extra_methods"])
    for name, model in theirs["models"].items():
        assert ours["models"][name]["public"] == model["public"]
        for part in ("params", "attrs"):
            assert set(ours["models"][name][part]) >= set(model[part]), name


@pytest.mark.parametrize(
    ("params", "bus"),
    [
        ({"network_function": "case33bw"}, 17),
        ({"network_function": "create_cigre_network_mv", "params": {"with_der": "pv_wind"}}, 11),
        ({"network_function": "create_cigre_network_lv"}, 16),
    ],
)
def test_public_feeders_give_the_same_outputs(params, bus):
    assert_alike(params, drive(bus))


def test_a_file_with_a_shunt_and_a_dead_bus_gives_the_same_outputs(tmp_path):
    net, path = copy.deepcopy(STREET), str(tmp_path / "net.json")
    pp.create_shunt(net, 4, -0.003, 0.001)
    pp.create_load(net, pp.create_bus(net, 0.4, name="island"), 0.01)
    pp.to_json(net, path)
    assert_alike({"json": path}, drive(7))


def test_generators_hold_their_voltage_and_elements_are_switched():
    net = pandapower.networks.case33bw()
    pp.create_gen(net, 32, 0.4, vm_pu=0.97)
    pp.create_sgen(net, 20, 0.1, in_service=False)

    def wire(world, started, entities):
        generator = started.ControlledGen(bus=17)
        assert generator.eid == "ControlledGen-1"
        world.feed(generator, "P[MW]", lambda hours: 0.5 + hours)
        world.feed(entities["ControlledGen-0"], "P[MW]", lambda hours: 0.3 - hours)
        started.disable_elements(["Load-23", "Load-5"])
        started.enable_elements(["StaticGen-0", "Load-5"])

    assert_alike({"net": net}, wire)


def test_with_no_step_size_it_steps_at_each_input():
    assert_alike({"net": STREET}, drive(7), step_size=None)


def test_a_simbench_net_follows_its_profiles():
    pytest.importorskip("simbench")
    assert_alike({"simbench": "1-LV-rural1--1-sw"}, step_size=6 * 3600, until=86400)


@pytest.mark.parametrize("params", [{"net": STREET}, {"feeder": "ieee33"}])
def test_the_net_that_it_returns_solves_to_its_results(params):
    with World({"Grid": {"python": OURS}}) as world:
        started = world.start("Grid")
        started.Grid(**params)
        started.disable_elements(["Load-1"])
        world.go(1)
        net = started.get_net()
    ours = net.res_bus["vm_pu"].copy()
    pp.runpp(net, numba=False)
    assert list(ours) == pytest.approx(list(net.res_bus["vm_pu"]), abs=1e-6)
    assert not net.load["in_service"][1]
    assert STREET.load["in_service"].all()


def test_a_load_on_one_phase_matches_runpp_3ph():
    with World({"Grid": {"python": OURS}}) as world:
        grid = world.start("Grid", scenario=small(), step_size=60).Grid()
        entities = {child.eid: child for child in grid.children}
        world.feed(entities["Bus-7"], "P_load_b[MW]", 0.008)
        world.watch(entities["Bus-7"], *(f"Vm_{phase}[pu]" for phase in "abc"))
        world.watch(entities["Line-0"], "I_b[kA]")
        world.go(60)
    net = copy.deepcopy(STREET)
    net.load["in_service"] = False
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.24, 0.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1e9, 0.1, 1.0, 0.1
    pp.create_asymmetric_load(net, 7, p_b_mw=0.008)
    pp.runpp_3ph(net, numba=False)
    voltages = np.ravel([world.seen["Bus-7", f"Vm_{phase}[pu]"] for phase in "abc"])
    assert voltages == pytest.approx([net.res_bus_3ph.at[7, f"vm_{phase}_pu"] for phase in "abc"], abs=1e-5)
    assert world.seen["Line-0", "I_b[kA]"] == pytest.approx([net.res_line_3ph.at[0, "i_b_ka"]], rel=1e-4)


def test_an_overload_with_no_solution_fails_loudly():
    with pytest.raises(RunError, match=r"'Grid-0' failed.*no solution"):
        script(OURS, {"net": STREET}, lambda world, started, entities: world.feed(entities["Bus-7"], "P_load[MW]", 5))


def test_what_cannot_be_done_is_refused():
    net = copy.deepcopy(STREET)
    pp.create_bus(net, 0.4, index=9)
    with pytest.raises(InputError, match=r"bus 9.*cut off"):
        script(OURS, {"net": net}, drive(9))
    net.load["const_z_p_percent"] = 50.0
    refusals = {
        "depends on voltage": {"net": net},
        "exactly one of": {"net": STREET, "feeder": "ieee33"},
        "builds no net called 'from_json'": {"network_function": "from_json"},
    }
    for message, params in refusals.items():
        with pytest.raises(InputError, match=message):
            script(OURS, params)
    with pytest.raises(InputError, match="Line-0: only a Load"):
        script(OURS, {"net": STREET}, lambda world, started, entities: started.disable_elements(["Line-0"]))
