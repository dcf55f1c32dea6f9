"""A linear or mixed-integer program that is put together from dense blocks and solved by HiGHS."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.core.errors import SolveError

_STATUS = highspy.HighsModelStatus
_PRIMAL_SIMPLEX = 4  # a new objective leaves the last basis feasible
_SEARCH_TOLERANCE = 1e-6  # that of HiGHS's branch and bound, ten times its linear programs'
_FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)


class Solution(NamedTuple):
    """``duals`` (row,) is the cost of raising each row's binding limit. No point costs less than ``bound``."""

    values: Floats
    duals: Floats
    cost: float
    bound: float


class Program:
    """Variables and rows are named by their positions. HiGHS sees the costs times ``scale``."""

    def __init__(self, scale: float = 1.0) -> None:
        self._scale, self.columns, self._rows = scale, 0, 0
        self._variables: list[Floats] = [np.zeros((3, 0))]
        self._limits: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[Floats] = [np.zeros((3, 0))]
        self._costs: list[tuple[Ints, ArrayLike]] = []

    def variables(self, count: int, low: ArrayLike = 0, high: ArrayLike = np.inf, whole: bool = False) -> Ints:
        self._variables.append(_stacked(count, low, high, whole))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def pay(self, variables: Ints, cost: ArrayLike) -> None:
        self._costs.append((variables, cost))

    def require(self, *terms: tuple[Floats | float, Ints], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Ints:
        """Rows that keep the sum of the terms within limits. A term's factor is a matrix, or one for each variable."""
        for factor, variables in terms:
            if isinstance(factor, np.ndarray) and factor.ndim == 2:
                count, (row, column) = len(factor), np.nonzero(factor)
                self._entries.append(np.array([self._rows + row, variables[column], factor[row, column]]))
            else:
                count = len(variables)
                self._entries.append(_stacked(count, self._rows + np.arange(count), variables, factor))
        self._limits.append(_stacked(count, low, high))
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def solve(self, **options: Any) -> Solution:
        """Raises SolveError unless a feasible point is found."""
        return self._run(self._load(**options))

    def search(self, start: Floats, nodes: int, gap: float) -> Solution:
        """Branch and bound from a feasible point, until the bound is within ``gap`` or the nodes run out."""
        stop: dict[str, Any] = {"mip_max_nodes": nodes, "mip_abs_gap": gap * self._scale, "mip_rel_gap": 0.0}
        highs = self._load(**stop, mip_allow_restart=False)  # a restart repeats the root's costly heuristics
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        return self._run(highs)

    def solve_with(self, variables: Ints, values: Floats) -> Solution:
        """The linear program that is left when these variables, among them all whole ones, are fixed."""
        highs = self._load(relaxed=True, primal_feasibility_tolerance=_SEARCH_TOLERANCE)
        highs.changeColsBounds(len(variables), variables.astype(np.int32), values, values)
        return self._run(highs)

    def least(self, objectives: Floats, variables: Ints) -> Iterator[float]:
        """For each row of ``objectives``, a value that it times the variables cannot go below.

        That is the least one, or minus infinity where HiGHS proves none. The program's own costs must be zero.
        """
        highs, at = self._load(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX), variables.astype(np.int32)
        for objective in objectives:
            highs.changeColsCost(len(at), at, objective)
            highs.run()
            yield highs.getObjectiveValue() if highs.getModelStatus() == _STATUS.kOptimal else -np.inf

    def _load(self, relaxed: bool = False, **options: Any) -> Any:
        (low, high, whole), (row, column, value) = np.hstack(self._variables), np.hstack(self._entries)
        matrix = sparse.csc_array((value, (row.astype(int), column.astype(int))), (self._rows, self.columns))
        cost = np.zeros(self.columns)
        for variables, more in self._costs:
            cost[variables] += np.multiply(more, self._scale)
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, setting in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, setting)
        highs.passModel(
            self.columns, self._rows, matrix.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize),
            0.0, cost, low, high, *np.hstack(self._limits), matrix.indptr, matrix.indices, matrix.data,
            (whole * (not relaxed)).astype(np.int32),
        )  # fmt: skip
        return highs

    def _run(self, highs: Any) -> Solution:
        if not self.columns:
            return Solution(np.zeros(0), np.zeros(self._rows), 0.0, 0.0)
        highs.run()
        info, solution, status = highs.getInfo(), highs.getSolution(), highs.getModelStatus()
        searched = info.mip_node_count >= 0
        if status != _STATUS.kOptimal and not (searched and info.primal_solution_status == _FEASIBLE):
            raise SolveError(f"HiGHS found no solution of the market ({status.name}).")
        cost = info.objective_function_value
        return Solution(
            np.array(solution.col_value),
            np.array(solution.row_dual) / self._scale,
            cost / self._scale,
            (info.mip_dual_bound if searched else cost) / self._scale,
        )


def _stacked(count: int, *rows: ArrayLike) -> Floats:
    stacked = np.empty((len(rows), count))
    for number, row in enumerate(rows):
        stacked[number] = row
    return stacked
