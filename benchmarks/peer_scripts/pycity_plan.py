"""A district's day-ahead plan by pycity_scheduling and HiGHS: python pycity_plan.py QUESTION.json ANSWER.json"""

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyomo
from pycity_scheduling import classes
from pycity_scheduling.algorithms import CentralOptimization
from pycity_scheduling.util.factory import generate_standard_environment
from stopwatch import timed

HIGHS_OPTIONS = {"mip_rel_gap": 0.01, "time_limit": 300}
SLOT_HOURS = 0.25


@pyomo.SolverFactory.register("highs_for_pycity")
def highs(node_ids: list[int]) -> Any:
    """pycity_scheduling passes ``node_ids``, which Pyomo's own factory for HiGHS refuses."""
    return pyomo.SolverFactory("appsi_highs")


def building(environment: Any, home: dict[str, Any]) -> Any:
    def all_year(day_kw: list[float]) -> Any:
        return np.tile(day_kw, 365)

    house, plant = classes.Building(environment, objective="none"), classes.BuildingEnergySystem(environment)
    flat = classes.Apartment(environment)
    house.addMultipleEntities([plant, flat])
    plant.addDevice(classes.HeatPump(environment, home["heat_pump_kw"], cop=np.array(home["cop"])))
    plant.addDevice(classes.ThermalHeatingStorage(environment, home["store_kwh"]))
    plant.addDevice(classes.Battery(environment, **home["battery"]))
    flat.addEntity(classes.FixedLoad(environment, demand=all_year(home["load_kw"])))
    flat.addEntity(classes.SpaceHeating(environment, loadcurve=all_year(home["heat_kw"])))
    flat.addEntity(classes.ElectricVehicle(environment, ct_pattern="daily", **home["ev"]))
    flat.addEntity(classes.DeferrableLoad(environment, lt_pattern="daily", **home["appliance"]))
    return house


def district(question: dict[str, Any]) -> Any:
    price = question["price_per_kwh"]
    environment = generate_standard_environment(step_size=int(3600 * SLOT_HOURS), op_horizon=len(price))
    environment.prices.da_prices = np.array(price)
    city = classes.CityDistrict(environment, objective="price")
    for number, home in enumerate(question["homes"]):
        city.addEntity(building(environment, home), position=(number, 0))
    return city


def plan(city: Any, mode: str) -> None:
    options = {"solve": {"options": HIGHS_OPTIONS}}
    CentralOptimization(city, "highs_for_pycity", options, mode).solve(full_update=False)


def main() -> None:
    # It compares a car's window with nearly a full charge, which its model does not ask for.
    warnings.filterwarnings("ignore", "Charging pattern results in infeasible constraints")
    question, answer = json.loads(Path(sys.argv[1]).read_text()), {}
    for mode in ("integer", "convex"):
        city = district(question)
        _, seconds = timed(plan, city, mode)
        answer[mode] = {"seconds": seconds, "p_kw": city.p_el_schedule.tolist()}
    Path(sys.argv[2]).write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
