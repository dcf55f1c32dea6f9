"""The figures of the bundled neighbourhood: python benchmarks/neighbourhood.py [methods] [week] [replanning] [speed]"""

import os
import subprocess
import sys
import tempfile
import time

import mosaik_dr

METHODS = ["thermostat", "selfish", "coordinated"]
FIGURES = ["total_cost", "peak_kw", "violation_minutes", "imbalance_kwh", "comfort_violation_kh", "ev_shortfall_kwh"]


def show(table):
    print(table.round(3).to_string(), end="\n\n", flush=True)


def methods():
    runs = mosaik_dr.compare("neighbourhood", METHODS, seeds=10).runs
    show(runs.groupby("method", sort=False)[[*FIGURES, "discomfort_cost", "stored_energy_cost"]].mean())
    show(runs.pivot(index="seed", columns="method", values=["total_cost", "violation_minutes", "comfort_violation_kh"]))


def week():
    runs = mosaik_dr.compare(mosaik_dr.load_scenario("neighbourhood", {"time.days": 7}), METHODS, seeds=1).runs
    show(runs.set_index("method")[[*FIGURES, "stored_energy_cost"]])


def replanning():
    key = "control.replan_minutes"
    study = mosaik_dr.compare("neighbourhood", seeds=20, sweep={key: [0, 60, 30, 15, 10]})
    show(study.runs.groupby(key, sort=False)[[*FIGURES, "discomfort_cost"]].mean())
    print("Perfect foresight")
    show(study.foresight[[*FIGURES, "discomfort_cost"]].mean())


def command(*words, **environment):
    """Seconds and peak megabytes of one whole command."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        line = [sys.executable, "-m", "mosaik_dr", *words]
        process = subprocess.Popen(line, cwd=folder, env=os.environ | environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{line} failed")
        return f"{time.perf_counter() - start:.2f} s, {usage.ru_maxrss / 1024:.0f} MB"


def speed():
    with tempfile.TemporaryDirectory() as cache:
        print("First run, compiling:", command("run", "--quiet", NUMBA_CACHE_DIR=cache))
        for _ in range(3):
            print("Run:", command("run", "--quiet", NUMBA_CACHE_DIR=cache))
    print("--help:", command("--help"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (methods, week, replanning, speed)}
    for name in sys.argv[1:] or parts:
        print(f"== {name}", flush=True)
        parts[name]()
