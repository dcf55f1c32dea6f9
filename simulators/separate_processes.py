"""The homes, the grid and the controller, each in a process of its own."""

import mosaik

import mosaik_dr

PARTS = ("homes", "grid", "controller")
SIM_CONFIG = {part: {"cmd": f"%(python)s -m mosaik_dr serve {part} %(addr)s"} for part in PARTS}
scenario = mosaik_dr.load_scenario(
    "neighbourhood", {"homes.count": 6, "time.step_minutes": 15, "control.replan_minutes": 60}
)

with mosaik.World(SIM_CONFIG, {"start_timeout": 120}) as world:
    dr = mosaik_dr.add_to_world(world, scenario, "out", overwrite=True, starters={part: part for part in PARTS})
    world.run(until=dr.until, print_progress=False)

print(f"Total cost {dr.results().summary['total_cost']:.2f}; see out/")
