"""Our homes and controller on the balanced power flow of mosaik-pandapower-2.

Needs mosaik-pandapower-2 and mosaik-csv 2. With the argument mosaik_dr:GridSimulator, the same world runs on our grid.
"""

import sys

import mosaik
import pandapower.networks

SIM_CONFIG = {
    "Grid": {"python": sys.argv[1] if len(sys.argv) > 1 else "mosaik_components.pandapower:Simulator"},
    "Homes": {"python": "mosaik_dr:HomeSimulator"},
    "Controller": {"python": "mosaik_dr:ControllerSimulator"},
    "Writer": {"python": "mosaik_csv_writer:CSVWriter"},
}
FEEDER = "create_kerber_landnetz_freileitung_2"
scenario = {
    "time": {"step_minutes": 30},
    "grid": {"feeder": f"pandapower:{FEEDER}"},
    "homes": {"three_phase_share": 1.0},  # so that the controller plans for a balanced feeder too
    "control": {"replan_minutes": 60, "slot_minutes": 30},
    "market": {"settlement_minutes": 30},
}
net = getattr(pandapower.networks, FEEDER)()
net.load["in_service"] = False  # the homes take their place

with mosaik.World(SIM_CONFIG) as world:
    grid = {entity.eid: entity for entity in world.start("Grid", step_size=1800).Grid(net=net).children}
    fleet = world.start("Homes", scenario=scenario).Fleet()
    controller = world.start("Controller", scenario=scenario).Controller()
    meters = {meter.extra_info["index"]: meter for meter in controller.children}
    writer = world.start("Writer", start_date="2024-07-15 00:00:00", output_file="written.csv").CSVWriter()

    def feed_back(source, target, name, as_name, first):
        """What closes the loop arrives one step later."""
        world.connect(source, target, (name, as_name), time_shifted=True, initial_data={name: first})

    world.connect(controller, fleet, "orders")
    feed_back(fleet, controller, "states", "states", {})
    feed_back(grid["ExternalGrid-0"], controller, "P[MW]", "P_feeder[MW]", float("nan"))
    for home in fleet.children:
        index = home.extra_info["bus"]
        bus = grid[f"Bus-{index}"]
        world.connect(home, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        feed_back(bus, meters[index], "Vm[pu]", "Vm[pu]", float("nan"))
        world.connect(bus, writer, "Vm[pu]")
    world.connect(grid["ExternalGrid-0"], writer, "P[MW]")
    world.connect(fleet, writer, "P[kW]")
    world.connect(controller, writer, "P_plan[kW]")

    world.run(until=fleet.extra_info["until"], print_progress=False)

print("See written.csv")
