"""The bundled neighbourhood: python -m benchmarks.neighbourhood [speed] [baselines] [week] [replanning]"""

import tempfile

import mosaik_dr
from benchmarks.tools import command, middle, run_parts, show, show_against_first

METHODS = ["thermostat", "selfish", "coordinated"]
FIGURES = ["total_cost", "peak_kw", "violation_minutes", "imbalance_kwh", "comfort_violation_kh", "ev_shortfall_kwh"]


def show_means(runs, key):
    show_against_first(runs.groupby(key, sort=False)[[*FIGURES, "discomfort_cost", "stored_energy_cost"]].mean())


def baselines():
    runs = mosaik_dr.compare("neighbourhood", METHODS, seeds=10).runs
    show_means(runs, "method")
    show(runs.pivot(index="seed", columns="method", values=["total_cost", "violation_minutes", "comfort_violation_kh"]))


def week():
    runs = mosaik_dr.compare(mosaik_dr.load_scenario("neighbourhood", {"time.days": 7}), METHODS, seeds=1).runs
    show_means(runs, "method")


def replanning():
    key = "control.replan_minutes"
    study = mosaik_dr.compare("neighbourhood", seeds=20, sweep={key: [0, 60, 30, 15, 10]})
    show_means(study.runs, key)
    print("Perfect foresight")
    show(study.foresight[[*FIGURES, "discomfort_cost"]].mean())
    paired = study.statistics.query("figure in ('imbalance_kwh', 'total_cost', 'comfort_violation_kh')")
    show(paired[["case", "figure", "difference", "difference_low", "difference_high"]])


def speed():
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (command("run", "--quiet", NUMBA_CACHE_DIR=cache) for _ in range(4))
    print(f"Runs: {'; '.join(map(str, later))}")
    print(f"The first run: {first}, of which {first.seconds - min(run.seconds for run in later):.1f} s compiling")
    ours, rules = middle(run[:2] for run in later), command("run", "--quiet", "--method=thermostat")
    print(f"With thermostats: {rules}; coordination takes {ours.wall / rules.seconds:.2f} times as long")
    print(f"--help: {command('--help').seconds:.2f} s")


if __name__ == "__main__":
    run_parts(speed, baselines, week, replanning)
