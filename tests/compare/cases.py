"""A study that takes a second a run."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCENARIO = """
seed = 3
time.step_minutes = 60
grid.feeder = "ieee33"
homes.count = 3
control = { method = "thermostat", replan_minutes = 0, slot_minutes = 60, horizon_hours = 6 }
market.settlement_minutes = 60
inputs.price = { file = "prices.csv", unit = "EUR/kWh", stamp = "start", timezone = "America/New_York" }
"""
METHODS, SEEDS, SWEEP = ["thermostat", "selfish"], 2, {"control.replan_minutes": [0, 60]}


def write_scenario(folder):
    rows = [f"2024-07-{day} {hour:02}:00,{0.1 + hour / 100}" for day in range(13, 19) for hour in range(24)]
    (folder / "prices.csv").write_text("\n".join(["time,price", *rows]))
    (folder / "small.toml").write_text(SCENARIO)
    return folder / "small.toml"


def python(*arguments, **options):
    """A process that finds the same mosaik_dr as the tests."""
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, text=True, **options)
