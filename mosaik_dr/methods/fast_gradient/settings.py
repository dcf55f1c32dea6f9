"""The ``[methods.fast_gradient]`` table."""

from typing import Literal

from pydantic import Field

from mosaik_dr.core.settings import Settings


class FastGradientSettings(Settings):
    """The defaults are those of Mhanna et al., but for ``alpha_min`` and ``sigma``."""

    variant: Literal["fast", "subgradient"] = Field(
        "fast", description="The paper's Algorithm 1, or plain subgradient steps on the unsmoothed dual"
    )
    first_rounds: int = Field(30, ge=1, le=1000, description="Of phase I")
    second_rounds: int = Field(30, ge=0, le=1000, description="Of phase II")
    alpha_first: float = Field(8e-4, gt=0, description="The first smoothing μ, divided by the homes plus one")
    alpha_min: float = Field(5e-5, gt=0, description="Likewise what μ falls toward; the paper has 5e-6 up to 640 homes")
    kappa_first: float = Field(50.0, gt=0, description="The first strong concavity κ")
    kappa_min: float = Field(1e-5, gt=0, description="What κ falls toward")
    rho: float = Field(0.3, ge=0, description="Phase II's μ, as a multiple of that of phase I's best round")
    sigma: float = Field(0.25, ge=0, description="Phase II's proximal weight ν, likewise; the paper has 2")
    subgradient_step: float = Field(5e-4, gt=0, description="Of the subgradient variant, in price per kWh and kW")
