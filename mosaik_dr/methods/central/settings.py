"""The ``[methods.central]`` table."""

from mosaik_dr.core.settings import Settings


class CentralSettings(Settings):
    pass
