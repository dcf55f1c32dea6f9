"""The ``[methods.incentive_admm]`` table."""

from mosaik_dr.core.settings import Settings


class IncentiveAdmmSettings(Settings):
    pass
