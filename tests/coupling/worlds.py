"""Partners for our simulators, and a small case."""

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pandas as pd
from mosaik.starters import PythonStarter

import mosaik_dr

KINDS = ("base_load", "hvac", "water_heater", "ev", "battery", "pv", "appliance")
TABLES = ("feeder", "buses", "homes", "devices", "plans", "prices", "bills")


class Source(mosaik_api_v3.Simulator):
    """Each entity sends ``value(hours since the start)``."""

    def __init__(self):
        model = {"public": True, "params": ["value"], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Source": model}})
        self.values = {}

    def init(self, sid, time_resolution=1.0, minutes=60):
        self.seconds, self.ticks = time_resolution, round(60 * minutes / time_resolution)
        return self.meta

    def create(self, num, model, value):
        eid = f"Source-{len(self.values)}"
        self.values[eid] = value
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.hours = time * self.seconds / 3600
        return time + self.ticks

    def get_data(self, outputs):
        return {eid: {"value": self.values[eid](self.hours)} for eid in outputs}


class Sink(mosaik_api_v3.Simulator):
    """Appends whatever arrives to ``seen``, by entity and attribute."""

    def __init__(self, seen):
        model = {"public": True, "params": [], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Sink": model}})
        self.seen = seen

    def create(self, num, model):
        return [{"eid": "Sink", "type": model}]

    def step(self, time, inputs, max_advance):
        for name, by_source in inputs["Sink"].items():
            for source, value in by_source.items():
                self.seen.setdefault((source.partition(".")[2], name), []).append(value)


class World(mosaik.World):
    def __init__(self, sim_config=None, minutes=60, **options):
        super().__init__(
            sim_config or {}, {"start_timeout": 120}, skip_greetings=True, configure_logging=False, **options
        )
        self.seen, self._minutes, self._source, self._sink = {}, minutes, None, None

    def feed(self, entity, attribute, value):
        self._source = self._source or self.start(PythonStarter(Source), "Source", minutes=self._minutes)
        source = self._source.Source(value=value if callable(value) else lambda hours: value)
        self.connect(source, entity, ("value", attribute))

    def watch(self, entity, *attributes):
        self._sink = self._sink or self.start(PythonStarter(Sink, args=(self.seen,)), "Sink").Sink()
        self.connect(entity, self._sink, *attributes)

    def go(self, until):
        self.run(until, print_progress=False)


def street():
    """Two cables in a row, with a load point at the end of each."""
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 0.4, index=[0, 4, 7])
    pp.create_ext_grid(net, 0)
    for start, end in ((0, 4), (4, 7)):
        pp.create_line_from_parameters(net, start, end, 0.1, 0.3, 0.08, 0, 0.1)
    pp.create_loads(net, buses[1:], 0.002)
    return net


STREET = street()


def small(overrides=None, only=None):
    """Four homes in hourly steps. With ``only``, each has those devices and no others."""
    homes = {"count": 4} | {kind: {"share": float(only is None or kind in only)} for kind in KINDS}
    tables = {
        "time": {"step_minutes": 60},
        "grid": {"feeder": STREET},
        "homes": homes,
        "control": {"method": "thermostat", "replan_minutes": 60, "slot_minutes": 60},
        "market": {"settlement_minutes": 60},
    }
    return mosaik_dr.load_scenario(tables, overrides)


def coupled(scenario, wire, **options):
    """The results of a world in which ``wire(world, coupling)`` has made its connections."""
    with World(**options) as world:
        dr = mosaik_dr.add_to_world(world, scenario)
        wire(world, dr)
        world.go(dr.until)
    return dr.results()


def device(home, name):
    return next(child for child in home.children if child.extra_info["name"] == name)


def power(results, name, home=None):
    """kW at each step of the devices of that name, in one home or in all."""
    rows = results.devices[results.devices["device"] == name]
    return (rows if home is None else rows[rows["home"] == home]).groupby("time")["p_kw"].sum().to_numpy()


def hourly_file(path, value, unit):
    times = pd.date_range("2024-07-12", periods=8 * 24, freq="h", tz="America/New_York")
    values = [value(hours) for hours in np.arange(len(times)) - 72.0]
    pd.DataFrame({"time": times.map(pd.Timestamp.isoformat), "value": values}).to_csv(path, index=False)
    return {"file": str(path), "unit": unit, "stamp": "start"}


def assert_same_tables(first, second, names=TABLES):
    for name in names:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True, obj=name)
