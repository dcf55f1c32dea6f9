"""The ``[noise]`` and ``[forecast]`` tables."""

from typing import Literal

from pydantic import Field

from mosaik_dr.core.settings import Settings


class NoiseSettings(Settings):
    """Standard deviations, each multiplied by ``scale``."""

    scale: float = Field(1.0, ge=0, le=10, description="Multiplies all below and the forecast errors; 0 is none")
    indoor_k: float = Field(0.1, ge=0, description="Indoor temperature, accumulated over one hour")
    hot_water: float = Field(0.3, ge=0, description="Each hour's draw, as a share of the habitual draw")
    distance: float = Field(0.25, ge=0, description="Each trip, as a share of the habitual distance")
    arrival_minutes: float = Field(30.0, ge=0, description="An EV's arrival")
    departure_minutes: float = Field(15.0, ge=0, description="An EV's departure")
    base_load: float = Field(0.3, ge=0, description="Base load, as a share of the habitual load")
    base_load_hours: float = Field(1.0, gt=0, description="Correlation time of the base load's noise")
    model_error: float = Field(0.05, ge=0, description="Relative error of the planner's thermal parameters")


class ForecastErrors(Settings):
    kind: Literal["noisy", "persistence", "perfect"] = Field(
        "noisy",
        description="The truth plus an error; the day before; or all that will happen, noise included",
    )
    temperature_k: float = Field(1.5, ge=0, description="Spread of the outdoor temperature's error far ahead")
    irradiance: float = Field(0.2, ge=0, description="Relative spread of the error in sunshine far ahead")
    real_time_price: float = Field(0.2, ge=0, description="Likewise for real-time price series")
    correlation_hours: float = Field(4.0, gt=0, description="Correlation time of the errors")
    growth_hours: float = Field(6.0, gt=0, description="Lead at which an error has 63% of its full variance")
