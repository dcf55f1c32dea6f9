"""The wiring of the closed loop."""

from typing import Any

import mosaik
from mosaik.starters import PythonStarter

from mosaik_dr.cosim.base import ticks_per_step
from mosaik_dr.cosim.controller import ControllerSimulator
from mosaik_dr.cosim.grid import GridSimulator
from mosaik_dr.cosim.homes import HomeSimulator
from mosaik_dr.cosim.recorder import RecorderSimulator
from mosaik_dr.results.recorder import Recorder
from mosaik_dr.scenario.case import Case


def connect_loop(world: mosaik.World, case: Case, recorder: Recorder) -> int:
    """Start and connect the simulators. Returns the time until which to run."""
    checkpoint = recorder.workspace.checkpoint() or {}

    def start(simulator: Any, name: str) -> Any:
        return world.start(PythonStarter(simulator), name, scenario=case, checkpoint=checkpoint)

    controller = start(ControllerSimulator, "Controller").Controller()
    fleet = start(HomeSimulator, "Homes").Fleet()
    grid = start(GridSimulator, "Grid").Grid()
    records = start(RecorderSimulator, "Recorder").Recorder(recorder=recorder)

    world.connect(controller, fleet, "orders")
    world.connect(fleet, grid, "bus_power")
    for source, target, name in (
        (fleet, controller, "states"),
        (grid, controller, "measurement"),
        (grid, fleet, "measurement"),
    ):
        world.connect(source, target, name, time_shifted=True, initial_data={name: checkpoint.get(name, {})})
    world.connect(controller, records, "issue", "memory")
    world.connect(fleet, records, ("record", "homes"), "states", "inbox")
    world.connect(grid, records, ("record", "grid"), "measurement")
    return (case.clock.steps - recorder.steps_done) * ticks_per_step(case.clock.step_minutes, world.time_resolution)
