"""The ``[methods.nodal_pricing]`` table."""

from mosaik_dr.core.settings import Settings


class NodalPricingSettings(Settings):
    pass
