"""The ``[methods.sp_admm]`` table, which ``admm`` reads too."""

from pydantic import Field

from mosaik_dr.core.settings import Settings


class SpAdmmSettings(Settings):
    rounds: int = Field(80, ge=1, le=10_000, description="The most rounds of a day-ahead plan")
    replan_rounds: int = Field(10, ge=1, le=10_000, description="The most rounds of a re-plan")
    voltage_limits: bool = Field(False, description="Keep the grid's voltage limits, by prices per bus and phase")
