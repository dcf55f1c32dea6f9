"""Small cases for the tests."""

import numpy as np
import pandas as pd

import mosaik_dr
from mosaik_dr.scenario.case import build_case

METHODS = ["thermostat", "selfish", "coordinated"]
KINDS = ["base_load", "hvac", "water_heater", "ev", "battery", "pv", "appliance"]
ZONE = "America/New_York"


def small(overrides=None, **devices):
    """Four homes on a small, strong feeder. Naming devices gives every home those and no others."""
    tables = {"grid": {"feeder": "ieee33"}, "homes": {"count": 4}, "control": {"replan_minutes": 60}}
    if devices:
        tables["homes"] |= {kind: {"share": float(kind in devices), **devices.get(kind, {})} for kind in KINDS}
    return mosaik_dr.load_scenario(tables, overrides)


def run_small(overrides=None, **devices):
    return mosaik_dr.run(small(overrides, **devices))


def one_device(kind, overrides=None, **parameters):
    """A case with one home and one device, and that device."""
    case = build_case(small({"homes.count": 1, "noise.scale": 0, **(overrides or {})}, **{kind: parameters}))
    return case, case.fleet.devices[0]


def write_series(path, value_at, unit, minutes=5, start="2024-07-13", days=6):
    """A scenario's entry for a CSV file with ``value_at(hours since the default run's start)``."""
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=ZONE)
    hours = (times - pd.Timestamp("2024-07-15", tz=ZONE)).total_seconds().to_numpy() / 3600
    values = np.broadcast_to(value_at(hours), hours.shape)
    pd.DataFrame({"time": times.map(pd.Timestamp.isoformat), "value": values}).to_csv(path, index=False)
    return {"file": str(path), "unit": unit, "stamp": "start"}


def priced(tmp_path, value_at, **options):
    """Overrides by which the operator and the homes both face these prices per kWh."""
    price = write_series(tmp_path / "price.csv", value_at, "EUR/kWh", **options)
    return {"inputs.price": price, "tariff.kind": "dynamic", "tariff.markup_per_kwh": 0.0}


def by_home(results, kind, column="p_kw"):
    """(time, home) of the one device of that kind in each home."""
    return results.devices.query("kind == @kind").pivot(index="time", columns="home", values=column)


def run_lengths(on):
    """The lengths of the runs of true values that neither end of the series cuts off."""
    edges = np.flatnonzero(np.diff(np.asarray(on, int))) + 1
    return np.diff(edges)[np.asarray(on)[edges[:-1]]]


def assert_same_tables(first, second, names=("feeder", "buses", "homes", "devices", "plans", "prices", "bills")):
    for name in names:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True, obj=name)
