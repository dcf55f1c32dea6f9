"""The controller: plans on measurements that are one step old."""

from collections.abc import Mapping
from typing import Any

from threadpoolctl import ThreadpoolController

from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import pack, unpack


class ControllerSimulator(CaseSimulator):
    """``orders`` and ``issue`` are None in a step with no new plan, and ``memory`` in all but a day's last."""

    models = {  # noqa: RUF012
        "Controller": {"public": True, "params": [], "attrs": ["states", "measurement", "orders", "issue", "memory"]}
    }

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        self._controller = self.case.controller()
        if "memory" in checkpoint:
            self._controller.recall(unpack(checkpoint["memory"]))
        self._libraries = ThreadpoolController()

    def advance(self, step: int, inputs: Inputs) -> None:
        homes = unpack(single(inputs, "Controller", "states"))
        grid = unpack(single(inputs, "Controller", "measurement"))
        with self._libraries.limit(limits=1, user_api="blas"):  # the same sums in the same order on any machine size
            issue = self._controller.step(step, homes, grid)
        orders = self._controller.orders if issue is not None and issue.failure is None else None
        memory = self._controller.remember() if self.ends_day(step) else None
        self.outputs["Controller"] = {"orders": pack(orders), "issue": pack(issue), "memory": pack(memory)}
