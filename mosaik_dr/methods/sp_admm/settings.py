"""The ``[methods.sp_admm]`` table."""

from mosaik_dr.core.settings import Settings


class SpAdmmSettings(Settings):
    pass
