"""Gaps, times and feasibility on the scenario mixed-fleet.

python -m benchmarks.mixed_fleet [gaps] [subgradient] [looseness] [--set KEY=VALUE ...]

Gaps are in percent above a reference:
  bound     the Lagrangian bound, with every home's value proven; for up to 40 homes
  estimate  for more homes: the same dual, with only 20 homes proven and the rest scaled from them; no proof
  scip      SCIP's best plan, and its own lower bound, after 40 s
"""

import numpy as np

from benchmarks.tools import run_parts, timed
from mosaik_dr.methods import central, coordinated, fast_gradient, selfish
from mosaik_dr.methods.bound import Dual
from mosaik_dr.scenario.case import build_case
from mosaik_dr.scenario.load import load_with_settings
from tests.mixed.paper import Audit

SEEDS = {10: (1, 2, 3), 40: (1, 2, 3), 160: (1, 2, 3), 640: (1, 2, 3), 2560: (1,)}
"""By the number of homes."""
MOST_PROVEN, SAMPLE = 40, 20
SCIP = {"methods.central": {"solver": "SCIP", "time_limit_seconds": 40, "relative_gap": 1e-4}}


def planned(method, settings, overrides):
    """The problem, the plan, its audit, and the time."""
    case = build_case(load_with_settings("mixed-fleet", settings, overrides))
    problem = case.controller().problem(0)
    plan, seconds = timed(method, problem)
    return problem, plan, Audit(case, problem, plan), seconds


def reference(problem, plan):
    """Its name and its value."""
    dual, count = Dual(problem, plan.setpoint_kw), problem.fleet.homes
    homes = np.arange(count) if count <= MOST_PROVEN else np.random.default_rng(0).choice(count, SAMPLE, False)
    slack = np.array([dual.found_value[home] - dual.proven_value(home) for home in homes.tolist()])
    value = dual.supply_value + dual.found_value.sum() - count * slack.mean()
    error = 100 * slack.std() * count / value * np.sqrt(1 / len(homes) - 1 / count)
    return "bound" if count <= MOST_PROVEN else f"estimate (±{error:.2f})", value


def compare(runs):
    """Returns the reference's value."""
    what, value = reference(*min(runs.values(), key=lambda run: run[2].objective)[:2])
    quickest = min(seconds.wall for *_, seconds in runs.values())
    for name, (_, plan, audit, seconds) in runs.items():
        print(
            f"  {name:14}{audit.objective:12.4f}  {100 * (audit.objective / value - 1):.2f}% over the {what}, "
            f"{len(plan.rounds)} rounds, {seconds} or {seconds.wall / quickest:.1f} times the quickest, "
            f"{len(audit.faults)} faults",
            *audit.faults[:3],
            flush=True,
        )
    return value


def gaps(settings):
    planned(selfish.plan, settings, {"homes.count": 10})  # these compile the kernels, which is no part of any time
    planned(coordinated.plan, settings, {"homes.count": 1})
    methods = {"fast-gradient": fast_gradient.plan, "coordinated": coordinated.plan}
    for homes, seeds in SEEDS.items():
        for seed in seeds:
            print(case := {"homes.count": homes, "seed": seed})
            compare({name: planned(method, settings, case) for name, method in methods.items()})


def subgradient(settings):
    for homes in (40, 160):
        print(case := {"homes.count": homes})
        variants = {name: case | {"methods.fast_gradient.variant": name} for name in ("fast", "subgradient")}
        runs = {name: planned(fast_gradient.plan, settings, own)[2].objective for name, own in variants.items()}
        print(f"  {runs['subgradient']:.4f} against {runs['fast']:.4f}: {runs['subgradient'] / runs['fast'] - 1:+.1%}")


def looseness(settings):
    for homes in (2, 3):
        print(case := {"homes.count": homes})
        scip = planned(central.plan, settings, case | SCIP)
        bound = compare({"coordinated": planned(coordinated.plan, settings, case), "scip": scip})
        print(f"  the bound is {bound:.4f}, and SCIP's own {scip[1].rounds[0]['lower_bound']:.4f}")


if __name__ == "__main__":
    run_parts(gaps, subgradient, looseness, with_settings=True)
