"""A passive fourth simulator that hands the other three's output to the recorder."""

from collections.abc import Mapping
from typing import Any

from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import unpack
from mosaik_dr.results.recorder import Recorder

_RECORDS = ("homes", "grid", "issue")
_CHECKPOINT = ("states", "measurement", "inbox", "memory")
"""The messages of a day's last step from which the simulators resume."""


class RecorderSimulator(CaseSimulator):
    models = {"Recorder": {"public": True, "params": ["recorder"], "attrs": [*_RECORDS, *_CHECKPOINT]}}  # noqa: RUF012

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        """The recorder knows by itself where it stands."""

    def create(self, num: int, model: str, **model_params: Any) -> list[dict[str, Any]]:
        self._recorder: Recorder = model_params["recorder"]
        return super().create(num, model)

    def advance(self, step: int, inputs: Inputs) -> None:
        if step < self.case.clock.steps:
            homes, grid, issue = (unpack(single(inputs, "Recorder", name)) for name in _RECORDS)
            checkpoint = {name: message for name in _CHECKPOINT if (message := single(inputs, "Recorder", name))}
            self._recorder.record(homes, grid, issue, {"step": step + 1, **checkpoint})
