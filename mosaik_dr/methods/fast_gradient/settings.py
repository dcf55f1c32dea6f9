"""The ``[methods.fast_gradient]`` table."""

from mosaik_dr.core.settings import Settings


class FastGradientSettings(Settings):
    pass
