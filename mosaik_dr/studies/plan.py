"""The day-ahead schedule alone."""

from pathlib import Path

import numpy as np

from mosaik_dr.control.observer import background_factors, background_kva
from mosaik_dr.core.arrays import Floats
from mosaik_dr.core.errors import RunError
from mosaik_dr.market.supply import supply_costs_per_hour
from mosaik_dr.methods.base import Problem
from mosaik_dr.network import make_engine
from mosaik_dr.network.snapshot import Snapshot
from mosaik_dr.results.day import HomesStep
from mosaik_dr.results.figures import first_stored_kwh
from mosaik_dr.results.reader import Results
from mosaik_dr.results.recorder import Recorder
from mosaik_dr.scenario.case import Case, build_case
from mosaik_dr.scenario.load import ScenarioLike, load_scenario


def plan(
    scenario: ScenarioLike = "neighbourhood", out: str | Path | None = None, *, overwrite: bool = False
) -> Results:
    """Plan the first day. The tables show that day as it would go if the day-ahead forecast came true."""
    case = build_case(load_scenario(scenario, {"time.days": 1}))
    recorder = Recorder(case, "plan", out, overwrite=overwrite)
    controller = case.controller()
    problem = controller.problem(0)
    issue = controller.issue(problem)
    if controller.orders is None:
        raise RunError(f"No day-ahead plan was found: {issue.failure}")

    engine, fleet = make_engine(case.feeder, case.scenario.grid.engine), problem.fleet
    other_kva = background_kva(case.feeder) @ background_factors(problem.forecast)
    state, discomfort = case.first_state(), 0.0
    for step in range(problem.forecast.steps):
        exposure = {name: values[:, [step]].copy() for name, values in problem.exposure.items()}
        traces, p_kw, q_kvar = fleet.advance(state, exposure, 1, controller.orders.at(step))
        discomfort += sum(trace["discomfort"].sum() for trace in traces.values())
        stored_kwh = fleet.stored_kwh(state, {name: values[:, 0] for name, values in exposure.items()})
        if step < case.clock.steps:
            homes = HomesStep(
                {name: trace[:, 0] for name, trace in traces.items()}, (p_kw + 1j * q_kvar)[:, 0], stored_kwh
            )
            load_kva = case.connections.to_buses(homes.load_kva) + other_kva[:, step].reshape(-1, 3)
            grid = Snapshot.of(case.feeder, case.scenario.grid, load_kva, engine.solve(load_kva))
            recorder.record(homes, grid, None if step else issue, {})
    return recorder.finish(
        {
            "objective": _objective(case, problem, issue.feeder_kw, discomfort, stored_kwh),
            "lower_bound": None,
            "iterations": max(len(issue.rounds), 1),
            "converged": issue.converged,
            "solve_seconds": issue.seconds,
        }
    )


def _objective(case: Case, problem: Problem, feeder_kw: Floats, discomfort: float, stored_kwh: float) -> float:
    """The expected total cost over the plan's whole horizon, by one measure for every method."""
    supply = problem.supply
    energy_cost = supply_costs_per_hour(supply, feeder_kw, np.zeros(len(supply))) @ supply["hours"]
    peak_charge = case.scenario.market.peak_charge_per_kw * (feeder_kw - supply["limit_kw"]).max(initial=0)
    return float(
        energy_cost + peak_charge + discomfort - problem.stored_per_kwh * (stored_kwh - first_stored_kwh(case))
    )
