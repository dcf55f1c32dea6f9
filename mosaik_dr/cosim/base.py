"""What our simulators share: a case, and the translation between mosaik's time and steps."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import mosaik_api_v3

from mosaik_dr.core.errors import InputError
from mosaik_dr.scenario.case import Case, build_case
from mosaik_dr.scenario.load import ScenarioLike, load_scenario

Inputs = Mapping[str, Mapping[str, Mapping[str, Any]]]
Outputs = dict[str, dict[str, Any]]


def ticks_per_step(step_minutes: float, time_resolution: float) -> int:
    ticks = 60 * step_minutes / time_resolution
    if abs(ticks - round(ticks)) > 1e-9 * ticks or ticks < 0.5:
        raise InputError(
            f"time.step_minutes ({step_minutes:g}) is not a multiple of the world's time_resolution "
            f"({time_resolution:g} s). Change one of them."
        )
    return round(ticks)


def single(inputs: Inputs, entity: str, attribute: str) -> Any:
    """The packed message of an input that takes one source; None if it has none."""
    return next(iter(inputs.get(entity, {}).get(attribute, {}).values()), None) or None


class CaseSimulator(mosaik_api_v3.Simulator):  # type: ignore[misc]
    """mosaik's time zero is the run's start, or after a break the midnight from which it resumes."""

    models: ClassVar[dict[str, dict[str, Any]]]

    def __init__(self) -> None:
        super().__init__({"api_version": "3.0", "type": "time-based", "models": copy.deepcopy(self.models)})
        self.outputs: Outputs = {}

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: ScenarioLike | Case = "neighbourhood",
        checkpoint: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        self.case = scenario if isinstance(scenario, Case) else build_case(load_scenario(scenario))
        self._ticks = ticks_per_step(self.case.clock.step_minutes, time_resolution)
        self._first_step = int(checkpoint["step"]) if checkpoint else 0
        self.start(checkpoint or {})
        return dict(self.meta)

    def create(self, num: int, model: str, **model_params: Any) -> list[dict[str, Any]]:
        if num != 1:
            raise InputError(f"Create exactly one {model}; it stands for the whole scenario.")
        return [{"eid": model, "type": model}]

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self.advance(self._first_step + time // self._ticks, inputs)
        return time + self._ticks

    def get_data(self, outputs: Mapping[str, list[str]]) -> Outputs:
        return {entity: {name: self.outputs[entity][name] for name in names} for entity, names in outputs.items()}

    def ends_day(self, step: int) -> bool:
        return self.case.clock.day_of(step + 1) > self.case.clock.day_of(step)

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def advance(self, step: int, inputs: Inputs) -> None:
        raise NotImplementedError
