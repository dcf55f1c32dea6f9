"""Houses from mosaik-householdsim and a plant from mosaik-pv share the feeder with our homes.

Needs mosaik-householdsim, mosaik-pv and mosaik-csv 2.
"""

from pathlib import Path

import mosaik

import mosaik_dr

HERE, START = Path(__file__).parent, "2024-07-15 00:00:00"
SIM_CONFIG = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "Houses": {"python": "householdsim.mosaik:HouseholdSim"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
}
scenario = mosaik_dr.load_scenario(
    "neighbourhood", {"homes.count": 6, "time.step_minutes": 15, "control.replan_minutes": 60}
)

with mosaik.World(SIM_CONFIG) as world:
    dr = mosaik_dr.add_to_world(world, scenario, "out", overwrite=True)

    profiles = str(HERE / "houses.data")
    street = world.start("Houses").ResidentialLoads(sim_start=START, profile_file=profiles, grid_name="street")
    for house, bus, phase in zip(street.children, (600, 700), "ab", strict=True):
        world.connect(house, dr.buses[bus], ("P_out", f"P_load_{phase}[MW]"), transform=lambda watts: watts / 1e6)

    weather = world.start("CSV", sim_start=START, datafile=str(HERE / "heat_wave.csv")).Weather()
    plant = world.start("PV", start_date=START, step_size=900).PV(latitude=36, area=100, efficiency=0.2, el_tilt=30)
    world.connect(weather, plant, ("irradiance", "DNI[W/m2]"))
    world.connect(plant, dr.buses[800], ("P[MW]", "P_gen[MW]"))

    world.run(until=dr.until, print_progress=False)

print(f"The feeder drew {dr.results().summary['energy_kwh']:.0f} kWh; see out/")
