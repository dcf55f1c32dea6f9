"""What the benchmarks share."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.peer_scripts.stopwatch import middle, timed

__all__ = ["command", "middle", "run_parts", "show", "show_against_first", "timed"]


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    summary: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu_seconds:.1f} s of CPU), {self.megabytes:,.0f} MB"


def command(*words: str, **environment: str) -> Usage:
    """The wall time and peak memory of one whole ``mosaik-dr`` command, and the summary that it wrote."""
    with tempfile.TemporaryDirectory() as folder:
        start, line = time.perf_counter(), [sys.executable, "-m", "mosaik_dr", *words]
        process = subprocess.Popen(line, cwd=folder, env=os.environ | environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, summary = time.perf_counter() - start, Path(folder, "out", "summary.json")
        if status:
            raise SystemExit(f"{line} failed")
        figures = json.loads(summary.read_text()) if summary.exists() else {}
        return Usage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, figures)


def show(table: Any) -> None:
    """A DataFrame or a Series, or rows by their names."""
    table = pd.DataFrame(table).T if isinstance(table, dict) else table
    print(table.to_string(float_format="{:.5g}".format), end="\n\n", flush=True)


def show_against_first(table: Any) -> None:
    """The table, and then each row as a ratio to the first; a dash where that has nothing to divide by."""
    table = pd.DataFrame(table).T if isinstance(table, dict) else table
    show(table)
    print(f"As a ratio to {table.index[0]}")
    ratios = table.astype(float) / table.iloc[0].astype(float).replace(0, float("nan"))
    print(ratios.to_string(float_format="{:.3f}".format, na_rep="-"), end="\n\n", flush=True)


def run_parts(*parts: Callable[..., None], with_settings: bool = False) -> None:
    """Run those that the command line names, or all. ``with_settings`` hands each the values of ``--set``."""
    by_name, about = {part.__name__: part for part in parts}, sys.modules["__main__"].__doc__
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(by_name)}; by default all")
    if with_settings:
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in by_name]:
        parser.error(f"There is no part '{unknown[0]}'. Choose from {', '.join(by_name)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}")
    arguments = [options.set] if with_settings else []
    for name in options.parts or by_name:
        print(f"== {name}", flush=True)
        by_name[name](*arguments)
