"""How much faster two processes finish a study than one: python -m benchmarks.studies [--set KEY=VALUE ...]"""

import mosaik_dr
from benchmarks.tools import run_parts, timed
from mosaik_dr.scenario.load import load_with_settings

RUNS = 20


def speedup(settings):
    """Two processes are timed before and after one, as the machine's speed may drift."""
    scenario = load_with_settings("neighbourhood", settings, {})
    mosaik_dr.compare(scenario, seeds=1)  # compiles the kernels, which is no part of any time
    studies, timings = zip(*(timed(mosaik_dr.compare, scenario, seeds=RUNS, workers=n) for n in (2, 1, 2)), strict=True)
    runs, (before, one, after) = studies[0].runs, (seconds.wall for seconds in timings)
    if not all(study.runs.equals(runs) for study in studies[1:]) or (runs["status"] != "complete").any():
        raise SystemExit("A run failed, or the studies differ.")
    print(f"{RUNS} runs take {one:.0f} s in one process, and {before:.0f} s and {after:.0f} s in two")
    print(f"Speed-up: {2 * one / (before + after):.2f}, with the same figures")


if __name__ == "__main__":
    run_parts(speedup, with_settings=True)
