"""Gaps, times and feasibility on the scenario mixed-fleet.

python -m benchmarks.mixed_fleet [--homes 10 40 160 640 2560] [--seeds 1 2 3] [--prove 40] [--scip 10] [--loop]

Gaps are in percent above a reference:
  bound     the Lagrangian bound, with every home's value proven; for up to --prove homes
  estimate  for more homes: the same dual, with only --sample homes proven and the rest scaled from them; no proof
  scip      for up to --scip homes: SCIP's best plan, and its own lower bound, after --seconds
"""

import argparse
import os
import platform
import time

import numpy as np

import mosaik_dr
from mosaik_dr.methods import central, coordinated, fast_gradient, selfish
from mosaik_dr.methods.bound import Dual
from mosaik_dr.scenario.case import build_case
from tests.mixed.paper import Audit

METHODS = {
    "fast-gradient": (fast_gradient.plan, {}),
    "coordinated": (coordinated.plan, {}),
    "subgradient": (fast_gradient.plan, {"methods.fast_gradient.variant": "subgradient"}),
}


def planned(method, overrides):
    """The problem, the plan, its audit, and wall and CPU seconds."""
    scenario = mosaik_dr.load_scenario("mixed-fleet", overrides)
    case = build_case(scenario)
    problem = case.controller().problem(0)
    start = np.array([time.perf_counter(), time.process_time()])
    plan = method(problem)
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    return problem, plan, Audit(case, problem, plan), seconds


def references(problem, plan, overrides, options):
    start, dual, count = time.process_time(), Dual(problem, plan.setpoint_kw), problem.fleet.homes
    proven = count <= options.prove
    homes = np.arange(count) if proven else np.random.default_rng(0).choice(count, min(options.sample, count), False)
    slack = np.array([dual.found_value[home] - dual.proven_value(home) for home in homes.tolist()])
    value = dual.supply_value + dual.found_value.sum() - count * slack.mean()
    error = 100 * slack.std() * count / value * np.sqrt(1 / len(homes) - 1 / count)
    found = {"bound" if proven else f"estimate (±{error:.2f})": value}
    print(f"  dual in {time.process_time() - start:.0f} s CPU; unproven {value + count * slack.mean():.4f}", end="")
    if count <= options.scip:
        exact = {"solver": "SCIP", "time_limit_seconds": options.seconds, "relative_gap": 1e-4}
        _, best, audit, _ = planned(central.plan, overrides | {"methods.central": exact})
        found |= {"scip plan": audit.objective, "scip bound": best.rounds[0]["lower_bound"]}
        print(f"; central has {len(audit.faults)} faults", end="")
    print("".join(f"; {name} {value:.4f}" for name, value in found.items()))
    return found


def compare(overrides, options):
    print(f"{overrides['homes.count']} homes, seed {overrides['seed']}")
    runs = {name: planned(METHODS[name][0], overrides | METHODS[name][1]) for name in options.methods}
    problem, plan, _, _ = min(runs.values(), key=lambda run: run[2].objective)
    found = references(problem, plan, overrides, options) if options.sample else {}
    for name, (_, plan, audit, (wall, cpu)) in runs.items():
        gaps = "".join(f"  {100 * (audit.objective / value - 1):.2f}% over {what}" for what, value in found.items())
        print(
            f"  {name:14}{audit.objective:12.4f}  {len(plan.rounds)} rounds  {wall:.1f} s ({cpu:.1f} s CPU)  "
            f"{len(audit.faults)} faults{gaps}",
            *audit.faults[:3],
            flush=True,
        )


def closed_loop():
    overrides = {"homes.count": 2, "control.replan_minutes": 60, "noise.scale": 1, "methods.central.relative_gap": 0.05}
    for method in ("thermostat", "fast-gradient", "central"):
        start = time.process_time()
        summary = mosaik_dr.run(mosaik_dr.load_scenario("mixed-fleet", overrides | {"control.method": method})).summary
        figures = ", ".join(f"{key} {summary[key]:.4g}" for key in ("replans", "failed_plans", "total_cost"))
        print(f"closed loop, {method}: {summary['status']}, {figures}, {time.process_time() - start:.0f} s CPU")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--homes", type=int, nargs="*", default=[10, 40, 160, 640, 2560])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS)[:2])
    parser.add_argument("--prove", type=int, default=40, help="one or two seconds of CPU for each home")
    parser.add_argument("--sample", type=int, default=20, help="0 for no reference at all")
    parser.add_argument("--scip", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument(
        "--loop", action="store_true", help="also run fast-gradient and central in a closed loop of two homes"
    )
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}")
    planned(selfish.plan, {"homes.count": 10})  # these compile the kernels, which is no part of any time
    planned(coordinated.plan, {"homes.count": 1})
    for homes in options.homes:
        for seed in options.seeds:
            compare({"homes.count": homes, "seed": seed}, options)
    if options.loop:
        closed_loop()


if __name__ == "__main__":
    main()
