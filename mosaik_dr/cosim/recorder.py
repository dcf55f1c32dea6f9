"""A passive fourth simulator that hands the other three's output to the recorder."""

from collections.abc import Mapping
from typing import Any

from mosaik_dr.control.messages import Issue
from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import unpack
from mosaik_dr.network.snapshot import Snapshot
from mosaik_dr.results.day import HomesStep
from mosaik_dr.results.recorder import Recorder


class RecorderSimulator(CaseSimulator):
    """The last message of each kind is all that the others need in order to resume, so that is the checkpoint."""

    models = {  # noqa: RUF012
        "Recorder": {
            "public": True,
            "params": ["recorder"],
            "attrs": ["homes", "grid", "issue", "states", "measurement", "orders"],
        }
    }

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        self._checkpoint = dict(checkpoint)

    def create(self, num: int, model: str, **model_params: Any) -> list[dict[str, Any]]:
        self._recorder: Recorder = model_params["recorder"]
        return super().create(num, model)

    def advance(self, step: int, inputs: Inputs) -> None:
        if step >= self.case.clock.steps:
            return
        latest = {name: single(inputs, "Recorder", name) for name in self.models["Recorder"]["attrs"]}
        self._checkpoint |= {
            "step": step + 1,
            "states": latest["states"],
            "measurement": latest["measurement"],
        }
        if latest["orders"] is not None:
            self._checkpoint |= {"orders": latest["orders"], "issue": latest["issue"]}
        homes, grid = unpack(HomesStep, latest["homes"]), unpack(Snapshot, latest["grid"])
        assert homes is not None and grid is not None
        self._recorder.record(homes, grid, unpack(Issue, latest["issue"]), self._checkpoint)
