"""The ``[methods.central]`` table."""

from typing import Any

from pydantic import Field

from mosaik_dr.core.settings import Settings


class CentralSettings(Settings):
    solver: str = Field("HIGHS", description="An installed mixed-integer solver, by its name in cvxpy")
    solver_options: dict[str, Any] = Field({}, description="Passed to the solver, over the time limit and the gap")
    time_limit_seconds: float = Field(
        60.0, gt=0, description="For each solve, after which the best so far is taken; for HIGHS, SCIP and GUROBI"
    )
    relative_gap: float = Field(1e-3, ge=0, le=1, description="At which those solvers stop")
    tolerance: float = Field(
        1e-4, ge=1e-6, le=0.1, description="Relative error of the tangents that replace the quadratic purchase cost"
    )
