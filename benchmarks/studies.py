"""How much faster local processes finish a study than one thread does.

python -m benchmarks.studies [--runs 20] [--workers 2] [--set KEY=VALUE ...]
"""

import argparse
import os
import platform
import time

import mosaik_dr
from mosaik_dr.scenario.load import load_with_settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", nargs="?", default="neighbourhood")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    scenario = load_with_settings(options.scenario, options.set, {})
    print(f"{options.runs} runs of {options.scenario}; {os.cpu_count()} cores, {platform.machine()}")

    mosaik_dr.compare(scenario, seeds=1)  # compiles the kernels, which is no part of either time
    seconds, tables = [], []
    for workers in (1, options.workers):
        start = time.perf_counter()
        tables.append(mosaik_dr.compare(scenario, seeds=options.runs, workers=workers).runs)
        seconds.append(time.perf_counter() - start)
        print(f"Processes of one thread: {workers}, {seconds[-1]:.1f} s")
    if not tables[0].equals(tables[1]) or (tables[0]["status"] != "complete").any():
        raise SystemExit("A run failed, or the two studies differ.")
    print(f"Speed-up: {seconds[0] / seconds[1]:.2f}, with the same figures")


if __name__ == "__main__":
    main()
