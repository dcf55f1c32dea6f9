"""The exact solver: all devices of a home in one mixed-integer program, by cvxpy and HiGHS."""

import warnings
from typing import Any

import numpy as np

from mosaik_dr.core.arrays import Floats
from mosaik_dr.core.errors import SolveError
from mosaik_dr.devices.tasks import Curve
from mosaik_dr.hems.agenda import Agenda
from mosaik_dr.hems.messages import Signal

TIME_LIMIT_SECONDS = 20.0
RELATIVE_GAP = 1e-4


def improve(agenda: Agenda, signal: Signal, least_gain: float) -> None:
    """A home keeps its schedule unless the solver's gains more than ``least_gain``."""
    for home in range(len(agenda.totals.own_cost)):
        homes = np.array([home])
        draft, own_signal = agenda.draft(homes), signal.take(homes)
        if draft.entries:
            before = _cost(draft, own_signal)
            _solve_home(draft, own_signal)
            agenda.adopt(homes, draft, np.array([before - _cost(draft, own_signal) > least_gain]))


def power_cost(curve: Curve, p_kw: Any, hours: Floats) -> Any:
    """The first row of a curve as a cvxpy expression in ``p_kw`` (slot,), up to a constant."""
    import cvxpy as cp

    knots_kw, price_per_kwh = curve.knots_kw[0], curve.price_per_kwh[0]
    rises = np.maximum(np.diff(price_per_kwh, axis=1), 0)
    cost = (hours * price_per_kwh[:, 0]) @ p_kw
    for knot_kw, rise in zip(knots_kw.T, rises.T, strict=True):
        cost += (hours * rise) @ cp.pos(p_kw - knot_kw)
    return cost


def minimise(cost: Any, constraints: list[Any]) -> None:
    """Solve with HiGHS; at the time limit its best schedule so far is taken."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(cp.HIGHS, time_limit=TIME_LIMIT_SECONDS, mip_rel_gap=RELATIVE_GAP)
    except cp.SolverError as error:
        raise SolveError(f"HiGHS failed on a home: {error}") from error
    if problem.status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(problem.value):
        raise SolveError(f"HiGHS found no schedule for a home ({problem.status}).")


def _cost(home: Agenda, signal: Signal) -> float:
    p_kw, q_kvar, own_cost = home.totals
    return float((signal.curve.cost(p_kw, home.hours) + (signal.price_per_kvarh * q_kvar) @ home.hours + own_cost)[0])


def _solve_home(home: Agenda, signal: Signal) -> None:
    models = [entry.task.model(entry.rows[0]) for entry in home.entries]
    p_kw, cost = home.totals.p_kw[0], 0
    for entry, model in zip(home.entries, models, strict=True):
        p_kw = p_kw - entry.schedule.p_kw[0] + model.p_kw
        cost += model.own_cost + (home.hours * signal.price_per_kvarh[0] * entry.kvar_per_kw[0]) @ model.p_kw
    minimise(cost + power_cost(signal.curve, p_kw, home.hours), [c for m in models for c in m.constraints])
    for entry, model in zip(home.entries, models, strict=True):
        home.reschedule(entry, entry.task.follow(entry.rows, np.array([model.setpoint_kw()], dtype=float)))
