"""The homes: the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mosaik_dr.control.inbox import Inbox
from mosaik_dr.control.messages import HomeStates
from mosaik_dr.cosim.base import CaseSimulator, Inputs, single
from mosaik_dr.cosim.wire import BusPower, pack, unpack
from mosaik_dr.devices.fleet import Tables
from mosaik_dr.results.day import HomesStep


class HomeSimulator(CaseSimulator):
    """Applies set-points, adds behaviour noise and advances every device. With no set-points, rules govern."""

    models = {  # noqa: RUF012
        "Fleet": {
            "public": True,
            "params": [],
            "attrs": ["orders", "measurement", "bus_power", "states", "record", "inbox"],
        }
    }

    def start(self, checkpoint: Mapping[str, Any]) -> None:
        states = unpack(checkpoint.get("states"))
        self._state = self.case.first_state() if states is None else states.state
        self._inbox = Inbox(self.case.fleet, self.case.link, unpack(checkpoint.get("inbox", [])))
        self._buses = np.unique(self.case.connections.bus)
        self._day = range(0)

    def advance(self, step: int, inputs: Inputs) -> None:
        fleet, connections = self.case.fleet, self.case.connections
        if orders := unpack(single(inputs, "Fleet", "orders")):
            self._inbox.post(orders)
        measured = unpack(single(inputs, "Fleet", "measurement"))
        vm_pu = None if measured is None else connections.to_homes(measured.vm_pu)
        exposure = self._exposure_at(step)
        traces, p_kw, q_kvar = fleet.advance(self._state, exposure, 1, self._inbox.setpoints(step), vm_pu)
        load_kva = (p_kw + 1j * q_kvar)[:, 0]
        stored_kwh = fleet.stored_kwh(self._state, _first_column(exposure))
        self.outputs["Fleet"] = {
            "bus_power": pack(
                BusPower(self.case.feeder.buses[self._buses], connections.to_buses(load_kva)[self._buses])
            ),
            "states": pack(HomeStates(self._state, load_kva)),
            "record": pack(HomesStep(_first_column(traces), load_kva, stored_kwh)),
            "inbox": pack(self._inbox.letters) if self.ends_day(step) else None,
        }

    def _exposure_at(self, step: int) -> Tables:
        if step not in self._day:
            clock = self.case.clock
            self._day = range(step, clock.day_start(clock.day_of(step) + 1))
            self._exposure = self.case.fleet.exposure(self.case.truth.between(step, self._day.stop), self._state)
        return {name: values[:, [step - self._day.start]].copy() for name, values in self._exposure.items()}


def _first_column(tables: Tables) -> Tables:
    return {name: values[:, 0] for name, values in tables.items()}
