"""The controller: plans on measurements that are one step old."""

from collections.abc import Mapping
from typing import Any

from threadpoolctl import ThreadpoolController

from mosaik_dr.control.messages import HomeStates, Issue, Orders
from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import pack, unpack
from mosaik_dr.network.snapshot import Measurement


class ControllerSimulator(CaseSimulator):
    """``orders`` and ``issue`` are None in a step with no new plan."""

    models = {  # noqa: RUF012
        "Controller": {"public": True, "params": [], "attrs": ["states", "measurement", "orders", "issue"]}
    }

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        self._controller = self.case.controller()
        self._controller.orders = unpack(Orders, checkpoint.get("orders"))
        if (issue := unpack(Issue, checkpoint.get("issue"))) is not None:
            self._controller.memory = issue.memory
        self._libraries = ThreadpoolController()

    def advance(self, step: int, inputs: Inputs) -> None:
        homes = unpack(HomeStates, single(inputs, "Controller", "states"))
        grid = unpack(Measurement, single(inputs, "Controller", "measurement"))
        with self._libraries.limit(
            limits=1, user_api="blas"
        ):  # the same sums in the same order on any machine size
            issue = self._controller.step(step, homes, grid)
        orders = self._controller.orders if issue is not None and issue.failure is None else None
        self.outputs["Controller"] = {"orders": pack(orders), "issue": pack(issue)}
