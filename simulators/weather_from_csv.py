"""A heat wave read by mosaik-csv drives the homes, and its writer stores a few results. Needs mosaik-csv 2."""

from pathlib import Path

import mosaik

import mosaik_dr

START = "2024-07-15 00:00:00"
SIM_CONFIG = {"CSV": {"python": "mosaik_csv:CSV"}, "Writer": {"python": "mosaik_csv_writer:CSVWriter"}}
scenario = mosaik_dr.load_scenario(
    "neighbourhood", {"homes.count": 6, "time.step_minutes": 15, "control.replan_minutes": 60}
)

with mosaik.World(SIM_CONFIG) as world:
    dr = mosaik_dr.add_to_world(world, scenario, "out", overwrite=True)

    weather = world.start("CSV", sim_start=START, datafile=str(Path(__file__).with_name("heat_wave.csv"))).Weather()
    world.connect(weather, dr.fleet, ("temperature", "T_air[degC]"), ("irradiance", "GHI[W/m2]"))

    writer = world.start("Writer", start_date=START, output_file="written.csv").CSVWriter()
    world.connect(dr.grid, writer, "P[MW]", "Vm_min[pu]")
    world.connect(dr.homes[0], writer, "P[kW]")

    world.run(until=dr.until, print_progress=False)

print(f"Peak {dr.results().summary['peak_kw']:.1f} kW; see written.csv and out/")
