"""Speed against other tools and against the exact models: python -m benchmarks.peers [thermal] [pycity] [emhass] [loop]

docs/performance.md says what each timing includes.
"""

import json
import subprocess
import tempfile
import venv
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import mosaik_dr
from benchmarks.peer_scripts.stopwatch import Seconds, middle, timed
from benchmarks.tools import run_parts
from mosaik_dr.control.messages import HomeStates
from mosaik_dr.core.arrays import Floats
from mosaik_dr.devices.tasks.switched import SwitchedTask
from mosaik_dr.devices.water_heater import WATER_KWH_PER_L_K
from mosaik_dr.hems import Households, Signal
from mosaik_dr.methods import load_method
from mosaik_dr.methods.base import Plan, Problem
from mosaik_dr.scenario.case import Case, build_case

SCRIPTS = Path(__file__).resolve().parent / "peer_scripts"
ENVIRONMENTS = SCRIPTS.parents[1] / ".venv-peers"
PINS = {
    "pycity_plan": ["pycity_scheduling==1.4.4", "pyomo==6.10.1", "highspy==1.16.1"],
    "emhass_replan": ["emhass==0.18.7", "cvxpy==1.7.5", "highspy==1.16.1"],
}
KINDS = ("hvac", "water_heater", "ev", "pv", "battery", "appliance")
SLOT_HOURS = 0.25
REPEATS = 21
THERMAL_SEEDS = (1, 2, 3)
REPLANS = 12
LOOP = {"homes.count": 3, "control.replan_minutes": 60, "control.slot_minutes": 60}


def ask(script: str, question: dict[str, Any]) -> Any:
    """Run a peer's script in its own environment, which is made on first use and whenever its pins change."""
    folder, pins = ENVIRONMENTS / script, PINS[script]
    python, stamp = folder / "bin" / "python", folder / "pins.txt"
    if not stamp.exists() or stamp.read_text().split() != pins:
        print(f"Installing {pins[0]} into {folder}", flush=True)
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *pins], check=True)
        stamp.write_text("\n".join(pins))
    with tempfile.TemporaryDirectory() as work:
        asked, answered = Path(work, "question.json"), Path(work, "answer.json")
        asked.write_text(json.dumps(question, default=lambda array: array.tolist()))
        subprocess.run([python, SCRIPTS / f"{script}.py", asked, answered], cwd=work, check=True)
        return json.loads(answered.read_text())


def show(what: str, ours: Seconds, baseline: Seconds) -> None:
    def on(clock: int) -> str:
        ratio = baseline[clock] / ours[clock]
        return f"{1000 * ours[clock]:.2f} ms against {baseline[clock]:.3f} s, {ratio:,.0f} times faster"

    print(f"{what}: {on(0)} (CPU: {on(1)})", flush=True)


def case_of(count: int, devices: dict[str, dict[str, Any]], changes: dict[str, Any]) -> Case:
    """Homes that each have just these devices, without a network, planned over 96 slots at hourly prices."""
    homes = {f"homes.{kind}": {"share": float(kind in devices), **devices.get(kind, {})} for kind in KINDS}
    plain = {
        "homes.count": count,
        "grid.feeder": "copper-plate",
        "time.step_minutes": 15,
        "control.overhang_hours": 0,
        "market.quadratic_per_kw2h": 0,
        "tariff.kind": "dynamic",
    }
    return build_case(mosaik_dr.load_scenario("neighbourhood", plain | homes | changes))


def time_method(name: str, problem: Problem) -> tuple[Plan, Seconds]:
    """From states and forecast series to set-points. Each repeat has a new problem that holds only those series."""

    def once() -> tuple[Plan, Seconds]:
        fresh = replace(problem, generator=np.random.default_rng(0))
        _ = fresh.exposure, fresh.retail
        return timed(load_method(name), fresh)

    plans, timings = zip(*(once() for _ in range(REPEATS)), strict=True)
    return plans[0], middle(timings)


def thermal() -> None:
    import_module("cvxpy")
    for seed in THERMAL_SEEDS:
        case = case_of(1, {"hvac": {}, "water_heater": {}}, {"seed": seed, "forecast.scenarios": 10})
        problem = case.controller().problem(0)
        assert (len(problem.slots), len(problem.scenarios.weight)) == (96, 10)
        built = [timed(problem.households, problem.operator_terms) for _ in range(REPEATS)]
        ours = middle(timed(answer, homes, problem)[1] for homes, _ in built)
        exact = replace(problem, solver="exact").households(problem.operator_terms)
        _, baseline = timed(answer, exact, problem)
        show(f"Home {seed}", ours, baseline)
        cost, exact_cost = (thermal_cost(homes, problem.retail[0]) for homes in (built[-1][0], exact))
        building = middle(seconds for _, seconds in built)
        print(f"  cost {cost:.4f} against {exact_cost:.4f}, {cost / exact_cost - 1:+.2%}")
        print(f"  building the tasks, which both sides start from: {1000 * building.wall:.2f} ms", flush=True)


def answer(homes: Households, problem: Problem) -> None:
    """At one price for both directions the devices do not interact, so one pass over them is all there is to do."""
    price_per_kwh = problem.retail[0]
    homes.propose(np.array([0]), Signal.tariff(1, price_per_kwh, price_per_kwh))
    homes.accept(np.array([True]))


def thermal_cost(homes: Households, price_per_kwh: Floats) -> float:
    setpoint_kw = homes.setpoints()
    return sum(switched_cost(e.task, setpoint_kw[e.name][0], price_per_kwh) for e in homes.program(0).home.entries)


def switched_cost(task: SwitchedTask, setpoint_kw: Floats, price_per_kwh: Floats) -> float:
    """Energy and expected discomfort, less the worth of stored heat, from the task's data and neither solver's code."""
    unit, cost = task.units[0], 0.0
    now_c, level, locked_hours = unit["start_c"], int(unit["level"]), unit["locked_hours"]
    for t, (slot, hours) in enumerate(zip(task.slots[0], task.hours, strict=True)):
        wanted = task.level_kw[0].tolist().index(setpoint_kw[t])
        if wanted != level:
            if locked_hours > 1e-9 or (level and wanted):
                return np.inf
            level, locked_hours = wanted, unit["min_on_hours" if wanted else "min_off_hours"]
        locked_hours -= hours
        now_c = slot["decay"] * now_c + task.rise_k[0, t, level]
        felt_c = now_c + task.offset_k[0, t]
        discomfort = (
            unit["drift_price"] * np.abs(felt_c - unit["setpoint_c"])
            + unit["margin_price"] * np.abs(felt_c - felt_c.clip(slot["soft_min_c"], slot["soft_max_c"]))
            + unit["limit_price"] * np.abs(felt_c - felt_c.clip(unit["min_c"], unit["max_c"]))
        )
        cost += hours * (price_per_kwh[t] * abs(setpoint_kw[t]) + task.weight @ discomfort)
    return float(cost + unit["end_price"] * (now_c - unit["setpoint_c"]))


def pycity() -> None:
    devices = {
        "hvac": {},
        "water_heater": {},
        "battery": {},
        "ev": {"initial_gap_kwh": [5, 14]},
        "appliance": {"per_home": 1, "run_minutes": 90, "earliest_hour": [8, 14], "delay_cost_per_hour": 0},
    }
    case = case_of(40, devices, {"time.start": "2024-01-15", "noise.scale": 0, "tariff.markup_per_kwh": 0})
    problem = case.controller().problem(0)
    price_per_kwh = problem.retail[0]
    homes = [pycity_home(problem, home) for home in range(problem.fleet.homes)]
    peer = ask("pycity_plan", {"price_per_kwh": price_per_kwh, "homes": homes})
    power_kw = {f"pycity_scheduling, {mode}": np.array(peer[mode]["p_kw"]) for mode in peer}
    for method in ("coordinated", "selfish"):
        plan, ours = time_method(method, problem)
        power_kw[method] = plan.p_kw.sum(axis=0)
        for mode in peer:
            show(f"{method} against its {mode} mode", ours, Seconds(*peer[mode]["seconds"]))
    whole = middle(timed(case.controller().step, 0, None, None)[1] for _ in range(REPEATS))
    show("The controller's whole step, forecasts included", whole, Seconds(*peer["integer"]["seconds"]))
    for name, p_kw in power_kw.items():
        print(f"  {name} buys {SLOT_HOURS * p_kw.sum():.0f} kWh for {SLOT_HOURS * p_kw @ price_per_kwh:.2f}")


def pycity_home(problem: Problem, home: int) -> dict[str, Any]:
    """It has one heat balance per building, so the room and the tank become one demand and one store."""
    names = ("hvac", "water_heater", "battery", "ev", "appliance_1")
    room, tank, battery, car, job = (problem.fleet.by_name[name].params[home] for name in names)
    met = {name: values[home] for name, values in problem.exposure.items()}
    room_kw = np.maximum(room["setpoint_c"] - met["hvac"]["idle_c"], 0) / room["resistance_k_per_kw"]
    tank_kw = WATER_KWH_PER_L_K * met["water_heater"]["flow_l_per_h"] * (tank["delivery_c"] - tank["inlet_c"])
    tank_kw += (tank["setpoint_c"] - tank["room_c"]) / tank["resistance_k_per_kw"]
    tank_kwh = WATER_KWH_PER_L_K * tank["volume_l"] * (tank["max_c"] - tank["min_c"])
    usable_soc, slot = battery["max_soc"] - battery["min_soc"], np.arange(len(problem.slots))
    opens, closes = window(job)
    return {
        "load_kw": met["base_load"]["mean_kw"],
        "heat_kw": room_kw + tank_kw,
        "cop": met["hvac"]["heating_cop"],
        "heat_pump_kw": room["rated_kw"] * met["hvac"]["heating_cop"].mean() + tank["rated_kw"],
        "store_kwh": 2 * room["band_k"] * room["capacity_kwh_per_k"] + tank_kwh,
        "battery": {
            "e_el_max": usable_soc * battery["capacity_kwh"],
            "p_el_max_charge": battery["rated_kw"],
            "soc_init": (battery["initial_soc"] - battery["min_soc"]) / usable_soc,
            "eta": battery["efficiency"],
        },
        "ev": {
            "e_el_max": car["capacity_kwh"],
            "p_el_max_charge": car["rated_kw"],
            "soc_init": problem.state["ev"]["stored_kwh"][home] / car["capacity_kwh"],
            "minimum_soc_end": car["target_soc"],
            "charging_time": (SLOT_HOURS * slot < car["departure_hour"]).astype(int),
            "eta": car["efficiency"],
        },
        "appliance": {
            "p_el_nom": job["rated_kw"],
            "e_consumption": job["rated_kw"] * job["run_minutes"] / 60,
            "load_time": ((opens <= slot) & (slot < closes)).astype(int),
        },
    }


def window(job: Any) -> tuple[int, int]:
    """The first slot after midnight that lies wholly in an appliance's window, and one past the last."""
    opens, hours = job["earliest_hour"], job["window_hours"]
    return int(np.ceil(opens / SLOT_HOURS)), int((opens + hours) / SLOT_HOURS)


def emhass() -> None:
    appliance = {"per_home": 3, "run_minutes": 90, "earliest_hour": [8, 14], "delay_cost_per_hour": 0}
    case = case_of(1, {"battery": {}, "pv": {}, "appliance": appliance}, {"control.method": "selfish"})
    problems, whole = first_plans(case, 1 + REPLANS)
    plans, ours = zip(*(time_method("selfish", problem) for problem in problems), strict=True)
    moments = [emhass_moment(case, problem, plan) for problem, plan in zip(problems, plans, strict=True)]
    peer = ask("emhass_replan", {"settings": emhass_settings(case), "moments": moments})
    baseline = middle(replan["seconds"] for replan in peer[1:])  # the first plan also builds its problem
    show("A re-plan", middle(ours[1:]), baseline)
    show("The controller's whole step, forecasts included", middle(whole[1:]), baseline)
    bills = [
        (bill(problem, plan.p_kw[0]), bill(problem, np.array(replan["p_kw"])))
        for problem, plan, replan in zip(problems[1:], plans[1:], peer[1:], strict=True)
    ]
    print("  mean planned bill {:.4f} against {:.4f}".format(*np.mean(bills, axis=0)))


def first_plans(case: Case, count: int) -> tuple[list[Problem], list[Seconds]]:
    """The problems of a closed loop's first steps, and the time that the controller takes to pose and solve each."""
    controller, state, homes = case.controller(), case.first_state(), None
    problems, timings = [], []
    for step in range(count):
        problem, posing = timed(controller.problem, step, homes)
        _, solving = timed(controller.issue, problem)
        problems.append(problem)
        timings.append(Seconds(*np.add(posing, solving)))
        exposure = case.fleet.exposure(case.truth.between(step, step + 1), state)
        _, p_kw, q_kvar = case.fleet.advance(state, exposure, 1, controller.orders.at(step))
        homes = HomeStates(state, (p_kw + 1j * q_kvar)[:, 0])
    return problems, timings


def jobs_of(case: Case) -> list[Any]:
    return [device.params[0] for device in case.fleet.devices if device.kind == "appliance"]


def emhass_settings(case: Case) -> dict[str, Any]:
    battery, jobs = case.fleet.by_name["battery"].params[0], jobs_of(case)
    return {
        "optimization_time_step": 15,
        "maximum_power_from_grid": 15_000,  # more than the home can draw or give
        "maximum_power_to_grid": 15_000,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_minimum_state_of_charge": battery["min_soc"],
        "battery_maximum_state_of_charge": battery["max_soc"],
        **{f"battery_{way}_power_max": 1000 * battery["rated_kw"] for way in ("charge", "discharge")},
        **{f"battery_{way}_efficiency": battery["efficiency"] for way in ("charge", "discharge")},
        "number_of_deferrable_loads": len(jobs),
        "nominal_power_of_deferrable_loads": [1000 * job["rated_kw"] for job in jobs],
        "operating_hours_of_each_deferrable_load": [job["run_minutes"] / 60 for job in jobs],
        "treat_deferrable_load_as_semi_cont": [True] * len(jobs),
        "set_deferrable_load_single_constant": [True] * len(jobs),
    }


def emhass_moment(case: Case, problem: Problem, plan: Plan) -> dict[str, Any]:
    """EMHASS is given the last state of charge as a target. It gets that of our plan, so that the bills compare."""
    last_state, traces, _, _ = problem.predict(plan.setpoint_kw)
    capacity_kwh, now = case.fleet.by_name["battery"].params["capacity_kwh"][0], problem.slots.first
    opens, closes = np.transpose([window(job) for job in jobs_of(case)]) - now
    return {
        "start": case.clock.times(now, now + 1)[0].isoformat(),
        "series": {
            "unit_load_cost": problem.retail[0],
            "unit_prod_price": problem.retail[1],
            "pv_w": 1000 * problem.exposure["pv"]["available_kw"][0],
            "load_w": 1000 * traces["base_load"]["p_kw"][0],
        },
        "state": {
            "soc_init": problem.state["battery"]["stored_kwh"][0] / capacity_kwh,
            "soc_final": last_state["battery"]["stored_kwh"][0] / capacity_kwh,
            "def_start_timestep": opens,
            "def_end_timestep": closes,
        },
    }


def bill(problem: Problem, p_kw: Floats) -> float:
    return float(SLOT_HOURS * np.where(p_kw > 0, *problem.retail) @ p_kw)


def loop() -> None:
    for module in ("cvxpy", "pandapower"):
        import_module(module)
    slow = {"control.hems": "exact", "grid.engine": "pandapower"}
    scenario, reference = (mosaik_dr.load_scenario("neighbourhood", LOOP | changes) for changes in ({}, slow))
    summary = mosaik_dr.run(scenario).summary  # this also loads the kernels
    ours = middle(timed(mosaik_dr.run, scenario)[1] for _ in range(3))
    results, baseline = timed(mosaik_dr.run, reference)
    show("One day", ours, baseline)
    for figure in ("total_cost", "purchase_cost", "imbalance_cost", "discomfort_cost", "stored_energy_cost"):
        cost, exact_cost = summary[figure], results.summary[figure]
        print(f"  {figure} {cost:.4f} against {exact_cost:.4f}, {cost / exact_cost - 1:+.2%}")
    print(f"  failed plans: {summary['failed_plans']} against {results.summary['failed_plans']}")


if __name__ == "__main__":
    run_parts(thermal, pycity, emhass, loop)
