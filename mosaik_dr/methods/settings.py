"""The ``[methods]`` table: the options of each method that has any."""

from mosaik_dr.core.settings import Settings
from mosaik_dr.methods.central.settings import CentralSettings
from mosaik_dr.methods.coordinated.settings import CoordinatedSettings
from mosaik_dr.methods.fast_gradient.settings import FastGradientSettings
from mosaik_dr.methods.sp_admm.settings import SpAdmmSettings


class MethodSettings(Settings):
    central: CentralSettings = CentralSettings()
    coordinated: CoordinatedSettings = CoordinatedSettings()
    fast_gradient: FastGradientSettings = FastGradientSettings()
    sp_admm: SpAdmmSettings = SpAdmmSettings()
