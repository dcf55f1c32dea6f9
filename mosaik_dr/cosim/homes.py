"""The homes: the truth."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mosaik_dr.control.messages import HomeStates, Orders
from mosaik_dr.core.arrays import Complexes, Floats, Ints
from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import pack, unpack
from mosaik_dr.devices.fleet import Tables
from mosaik_dr.network.snapshot import Measurement
from mosaik_dr.results.day import HomesStep


class BusPower(NamedTuple):
    """kW + j kvar (bus, 3) at the buses with these pandapower indices."""

    bus: Ints
    load_kva: Complexes


class HomeSimulator(CaseSimulator):
    """Applies set-points, adds behaviour noise and advances every device. With no set-points, rules govern."""

    models = {  # noqa: RUF012
        "Fleet": {
            "public": True,
            "params": [],
            "attrs": ["orders", "measurement", "bus_power", "states", "record"],
        }
    }

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        states = unpack(HomeStates, checkpoint.get("states"))
        self._state = self.case.first_state() if states is None else states.state
        self._orders = unpack(Orders, checkpoint.get("orders"))
        self._buses = np.unique(self.case.connections.bus)
        self._day = range(0)

    def advance(self, step: int, inputs: Inputs) -> None:
        fleet, connections = self.case.fleet, self.case.connections
        self._orders = unpack(Orders, single(inputs, "Fleet", "orders")) or self._orders
        measured = unpack(Measurement, single(inputs, "Fleet", "measurement"))
        vm_pu = None if measured is None else connections.to_homes(measured.vm_pu)
        exposure = self._exposure_at(step)
        traces, p_kw, q_kvar = fleet.advance(self._state, exposure, 1, self._setpoints_at(step), vm_pu)
        load_kva = (p_kw + 1j * q_kvar)[:, 0]
        stored_kwh = fleet.stored_kwh(self._state, _first_column(exposure))
        self.outputs["Fleet"] = {
            "bus_power": pack(
                BusPower(self.case.feeder.buses[self._buses], connections.to_buses(load_kva)[self._buses])
            ),
            "states": pack(HomeStates(self._state, load_kva)),
            "record": pack(HomesStep(_first_column(traces), load_kva, stored_kwh)),
        }

    def _exposure_at(self, step: int) -> Tables:
        if step not in self._day:
            clock = self.case.clock
            self._day = range(step, clock.day_start(clock.day_of(step) + 1))
            self._exposure = self.case.fleet.exposure(
                self.case.truth.between(step, self._day.stop), self._state
            )
        return {name: values[:, [step - self._day.start]].copy() for name, values in self._exposure.items()}

    def _setpoints_at(self, step: int) -> dict[str, Floats]:
        """Past the end of the last plan there are none."""
        if self._orders is None or not self._orders.edges[0] <= step < self._orders.edges[-1]:
            return {}
        slot = np.searchsorted(self._orders.edges, step, side="right") - 1
        return {name: values[:, [slot]] for name, values in self._orders.setpoint_kw.items()}


def _first_column(tables: Tables) -> Tables:
    return {name: values[:, 0] for name, values in tables.items()}
