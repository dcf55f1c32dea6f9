"""Voltages from pandapower's ``runpp_3ph``, the reference."""

import copy

import numpy as np

from mosaik_dr.core.arrays import Complexes
from mosaik_dr.core.errors import InputError
from mosaik_dr.network.circuit import Circuit
from mosaik_dr.network.feeder import Feeder
from mosaik_dr.network.quiet import quiet

with quiet():
    import pandapower

_MISMATCH_PU = 3e-8  # fixed inside runpp_3ph, per unit of the net's sn_mva
_NEWTON_STEPS = 6  # in each of its 30 rounds; more only delay the news that there is no solution


class PandapowerSolver:
    def __init__(self, feeder: Feeder) -> None:
        if feeder.branches.empty:
            raise InputError("pandapower solves no feeder without a branch. Use the engine 'power-grid-model'.")
        self._buses = feeder.buses[np.unique(feeder.node, return_index=True)[1]]
        with quiet():
            self._net = copy.deepcopy(feeder.net)
            self._net.sn_mva = _reachable_mismatch_mva(feeder.circuit) / _MISMATCH_PU
            self._net.user_pf_options = {"max_iteration": _NEWTON_STEPS}
            pandapower.create_asymmetric_load(self._net, self._buses[0], type="wye")
        loads = self._net.asymmetric_load.iloc[np.zeros(len(self._buses), int)]
        self._net.asymmetric_load = loads.assign(bus=self._buses).reset_index(drop=True)

    def voltages_pu(self, load_kva: Complexes) -> Complexes | None:
        loads = self._net.asymmetric_load
        for phase, mva in zip("abc", load_kva.T / 1000, strict=True):
            loads[f"p_{phase}_mw"], loads[f"q_{phase}_mvar"] = mva.real, mva.imag
        try:
            with quiet():
                pandapower.runpp_3ph(self._net, numba=False)
        except pandapower.LoadflowNotConverged:
            return None
        result = self._net.res_bus_3ph.loc[self._buses]
        size_pu = result[[f"vm_{phase}_pu" for phase in "abc"]].to_numpy()
        angle = np.radians(result[[f"va_{phase}_degree" for phase in "abc"]].to_numpy())
        return np.asarray(size_pu * np.exp(1j * angle))


def _reachable_mismatch_mva(circuit: Circuit) -> float:
    """A tight tolerance that stays above the rounding error of the strongest branch."""
    strength_mva = np.abs(circuit.branches.series_s[:, 1]) * circuit.node_kv[circuit.ends[:, 1]] ** 2
    return max(1e-10, 1e-14 * float(strength_mva.max()))
