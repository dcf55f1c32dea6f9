"""The grid: an unbalanced AC power flow at each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mosaik_dr.control.observer import background_factors, background_kva
from mosaik_dr.cosim.base import CaseSimulator, Inputs
from mosaik_dr.cosim.wire import pack, unpack
from mosaik_dr.network import make_engine
from mosaik_dr.network.snapshot import Measurement, Snapshot


class GridSimulator(CaseSimulator):
    models = {"Grid": {"public": True, "params": [], "attrs": ["bus_power", "measurement", "record"]}}  # noqa: RUF012

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        self._engine = make_engine(self.case.feeder, self.case.scenario.grid.engine)
        self._background_kva = background_kva(self.case.feeder)

    def advance(self, step: int, inputs: Inputs) -> None:
        feeder = self.case.feeder
        factors = background_factors(self.case.truth.between(step, step + 1))
        load_kva = (self._background_kva * factors[:, 0]).sum(axis=1).reshape(-1, 3)
        for packed in inputs.get("Grid", {}).get("bus_power", {}).values():
            if (power := unpack(packed)) is not None:
                load_kva[feeder.position(power.bus)] += power.load_kva
        snapshot = Snapshot.of(feeder, self.case.scenario.grid, load_kva, self._engine.solve(load_kva))
        measurement = Measurement(snapshot.vm_pu, snapshot.p_kw, np.zeros_like(load_kva))
        self.outputs["Grid"] = {"measurement": pack(measurement), "record": pack(snapshot)}
