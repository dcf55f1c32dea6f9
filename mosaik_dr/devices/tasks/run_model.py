"""An uninterruptible run in cvxpy. ``chosen`` (slot, level) are its binary variables.

Each function returns the constraints and the kWh that are left for after the horizon.
"""

from typing import Any

import numpy as np
from scipy import sparse

from mosaik_dr.core.arrays import Floats

DONE_KWH = 1e-4
"""A run that lacks no more than this is over."""
_MOST_ARCS = 8000


def run_constraints(job: Any, chosen: Any, level_kw: Floats, hours: Floats) -> tuple[list[Any], Any]:
    """Both forms allow the same runs. A path's relaxation is far tighter, but grows quickly with short slots."""
    arcs = _arcs(job, level_kw, hours)
    return _by_totals(job, chosen, level_kw, hours) if arcs is None else _as_path(job, chosen, arcs)


def _arcs(job: Any, level_kw: Floats, hours: Floats) -> Floats | None:
    """(arc, [slot × levels + level, from node, to node, kWh left]); None if too many.

    A node is a slot's end and the energy done by then. Node 0 is the start, and node 1 the end.
    """
    arcs, nodes, count = [], dict[float, int](), 2
    for t, later_hours in enumerate(hours.sum() - np.cumsum(hours)):
        before, nodes = nodes | ({} if job.running and t else {0.0: 0}), {}
        for done_kwh, node in before.items():
            for level, p_kw in enumerate(level_kw.tolist()):
                kwh, place = round(done_kwh + p_kw * float(hours[t]), 9), t * len(level_kw) + level
                if job.kwh - kwh > job.spare_kwh + DONE_KWH + later_hours * level_kw[-1]:
                    continue
                if job.kwh - kwh <= DONE_KWH or t == len(hours) - 1:
                    arcs.append((place, node, 1, max(job.kwh - kwh, 0.0)))
                else:
                    arcs.append((place, node, nodes.setdefault(kwh, count + len(nodes)), 0.0))
        count += len(nodes)
        if len(arcs) > _MOST_ARCS:
            return None
    return np.array(arcs)


def _as_path(job: Any, chosen: Any, arcs: Floats) -> tuple[list[Any], Any]:
    import cvxpy as cp

    flow, each = cp.Variable(len(arcs), nonneg=True), np.arange(len(arcs))
    place, leaves, enters = (
        sparse.csr_array((np.ones(len(arcs)), (column.astype(int), each)), (rows, len(arcs)))
        for column, rows in zip(arcs.T, (chosen.size, *[int(arcs[:, 2].max()) + 1] * 2), strict=False)
    )
    begun, may_wait = cp.sum(leaves[:1] @ flow), not job.running and job.kwh <= job.spare_kwh + DONE_KWH
    constraints = [cp.vec(chosen, order="C") == place @ flow, begun <= 1 if may_wait else begun == 1]
    if leaves.shape[0] > 2:
        constraints.append((leaves - enters)[2:] @ flow == 0)
    return constraints, arcs[:, 3] @ flow + job.kwh * (1 - begun)


def _by_totals(job: Any, chosen: Any, level_kw: Floats, hours: Floats) -> tuple[list[Any], Any]:
    """``begun`` and ``over`` rise once from 0 to 1. A run is over from the first slot before which it is done."""
    import cvxpy as cp

    begun, done_kwh = cp.cumsum(cp.Variable(len(hours), nonneg=True)), cp.cumsum(cp.multiply(hours, chosen @ level_kw))
    over, needed_kwh, slot_kwh = begun - cp.sum(chosen, axis=1), job.kwh - DONE_KWH, hours.max() * level_kw[-1]
    left_kwh, unfinished = cp.Variable(nonneg=True), cp.Variable(boolean=True)
    return [
        begun[-1] <= 1,
        begun[0] >= job.running,
        over[0] == 0,
        over[1:] >= over[:-1],
        done_kwh[:-1] >= needed_kwh * over[1:],
        done_kwh[:-1] <= (needed_kwh - DONE_KWH) * begun[:-1] + (slot_kwh + DONE_KWH) * over[1:],
        left_kwh >= needed_kwh - done_kwh[-1],
        left_kwh <= min(job.spare_kwh, job.kwh) * unfinished,
        left_kwh <= needed_kwh - done_kwh[-1] + (slot_kwh + DONE_KWH) * (1 - unfinished),
    ], left_kwh
