"""The closed-loop co-simulation."""

from pathlib import Path

import mosaik

from mosaik_dr.cosim.world import connect_loop
from mosaik_dr.results.reader import Results
from mosaik_dr.results.recorder import Progress, Recorder
from mosaik_dr.scenario.case import build_case
from mosaik_dr.scenario.load import ScenarioLike, load_scenario


def run(
    scenario: ScenarioLike = "neighbourhood",
    out: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Simulate the scenario in a mosaik world. With ``out`` the results stream to that folder.

    ``resume`` continues an unfinished run there from its last finished day; ``overwrite`` replaces earlier
    results once the new ones are complete. ``progress`` is called with the steps done and the steps in all.
    """
    case = build_case(load_scenario(scenario))
    recorder = Recorder(case, "run", out, resume=resume, overwrite=overwrite, progress=progress)
    if recorder.steps_done < case.clock.steps:
        with mosaik.World({}, skip_greetings=True, configure_logging=False) as world:
            world.run(connect_loop(world, case, recorder), print_progress=False)
    return recorder.finish()
