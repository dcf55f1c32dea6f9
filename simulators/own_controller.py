"""A controller of your own, as a mosaik simulator: cars wait while the voltage at their home is low."""

import mosaik
import mosaik_api_v3

import mosaik_dr

LOW_PU = 1.015


class Chargers(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["Vm[pu]", "P_set[kW]"]}
        super().__init__({"type": "time-based", "models": {"Charger": model}})

    def create(self, num, model):
        return [{"eid": f"Charger-{number}", "type": model} for number in range(num)]

    def step(self, time, inputs, max_advance):
        self.waits = {eid: min(given["Vm[pu]"].values()) < LOW_PU for eid, given in inputs.items()}
        return time + 900

    def get_data(self, outputs):
        """None leaves a car to its rule, which is to charge at once."""
        return {eid: {"P_set[kW]": 0.0 if self.waits[eid] else None} for eid in outputs}


scenario = mosaik_dr.load_scenario("neighbourhood", {"homes.count": 12, "time.step_minutes": 15})

with mosaik.World({"Chargers": {"python": "__main__:Chargers"}}) as world:
    dr = mosaik_dr.add_to_world(world, scenario, "out", overwrite=True, controller=False)

    cars = [(home, device) for home in dr.homes for device in home.children if device.extra_info["kind"] == "ev"]
    for (home, car), charger in zip(cars, world.start("Chargers").Charger.create(len(cars)), strict=True):
        bus, voltage = dr.buses[home.extra_info["bus"]], f"Vm_{home.extra_info['phase']}[pu]"
        world.connect(bus, charger, (voltage, "Vm[pu]"), time_shifted=True, initial_data={voltage: 1.02})
        world.connect(charger, car, "P_set[kW]")

    world.run(until=dr.until, print_progress=False)

print(f"Lowest voltage {dr.results().summary['v_min_pu']:.3f} pu; see out/")
