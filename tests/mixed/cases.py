"""Small cases with the devices of Mhanna et al."""

import mosaik_dr
from mosaik_dr.scenario.case import build_case
from tests.support import KINDS

ALL_KINDS = [*KINDS, "multilevel", "uninterruptible", "modulating"]
HOURLY = {"time.step_minutes": 60, "control.slot_minutes": 60, "market.settlement_minutes": 60}


def problem_of(scenario):
    case = build_case(scenario)
    return case, case.controller().problem(0)


def mixed(homes, overrides=None):
    return mosaik_dr.load_scenario("mixed-fleet", {"homes.count": homes, **(overrides or {})})


def only(overrides=None, **devices):
    """One home on a copper plate, without noise, that has these devices and no others."""
    homes = {kind: {"share": float(kind in devices), **devices.get(kind, {})} for kind in ALL_KINDS}
    tables = {"grid": {"feeder": "copper-plate"}, "homes": {"count": 1, **homes}, "noise": {"scale": 0}}
    return mosaik_dr.load_scenario(tables | {"control": {"replan_minutes": 60}}, overrides)


def series(results, kind, column="p_kw"):
    return results.devices.query("kind == @kind")[column].to_numpy()
