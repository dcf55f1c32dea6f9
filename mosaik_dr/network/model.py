"""The planner's model of the feeder: its impedance matrix between the terminals where power is drawn.

A network is linear in currents, so one unbalanced power flow per terminal gives that matrix exactly, and with it
every watched voltage and current. A few matrix products then solve the AC flow for all slots of a plan at once.
Areas that meet only at an external grid do not affect each other, so they are probed together and kept apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mosaik_dr.core.arrays import Bools, Complexes, Floats, Ints, Table
from mosaik_dr.core.errors import RunError
from mosaik_dr.network.engine import make_engine
from mosaik_dr.network.feeder import Feeder
from mosaik_dr.network.flow import Flow
from mosaik_dr.network.monitors import HELD, Candidates, branch_areas, branch_ends, bus_areas, worth_watching
from mosaik_dr.network.phase_balance import OFFSET_KW, balance_monitors
from mosaik_dr.network.settings import GridSettings

_PROBE_KVA = 1.0
_MOST_ITERATIONS = 20
_TOLERANCE_PU = 2e-6
_UNSOLVED_PU = 1e-3


class Estimate(NamedTuple):
    """The flow in each slot. ``marginal`` (terminal, slot) is supply per kW drawn, plus j × supply per kvar."""

    supply_kw: Floats
    watched: Complexes
    marginal: Complexes


@dataclass(frozen=True)
class _Area:
    """With y = kVA / voltage at its terminals, voltage is ``open_pu − impedance @ conj(y)``."""

    terminals: Ints
    open_pu: Complexes
    impedance: Complexes
    supply_gain: Complexes
    monitors: Table
    idle: Complexes
    gain: Complexes

    def solve(self, load_kva: Complexes) -> Estimate:
        voltage, solved = self._voltages(load_kva)
        flow = load_kva / voltage
        adjoint = self.supply_gain[:, None]
        for _ in range(2):
            adjoint = self.supply_gain[:, None] + (self.impedance.T @ (solved * flow / voltage * adjoint)).conj()
        watched = self.idle[:, None] + self.gain @ flow.conj()
        return Estimate((self.supply_gain @ flow).real, watched, (adjoint / voltage).conj())

    def _voltages(self, load_kva: Complexes) -> tuple[Complexes, Bools]:
        """A slot with no solution is taken at the open-circuit voltage: linear, lossless and far past its limits."""
        voltage = open_pu = self.open_pu[:, None]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                before, voltage = voltage, open_pu - self.impedance @ (load_kva / voltage).conj()
                change_pu = np.abs(voltage - before).max(axis=0)
                if change_pu.max() < _TOLERANCE_PU:
                    break
        solved = change_pu < _UNSOLVED_PU
        return np.where(solved, voltage, open_pu), solved


class FeederModel:
    """A terminal is 3 × bus position + phase. ``reach_kva`` is the most that each could draw or feed in.

    Each watched phasor is scaled so that one kVA at the terminal that affects it most moves it by one.
    """

    def __init__(self, feeder: Feeder, settings: GridSettings, terminals: Ints, reach_kva: Floats) -> None:
        self.terminals = terminals
        self._idle_kw, self._areas = _probe(feeder, settings, terminals, reach_kva)
        balance, self._balance_gain = balance_monitors(terminals, settings.max_phase_difference_kw)
        self.monitors: Table = np.concatenate([*(area.monitors for area in self._areas), balance])

    def solve(self, load_kva: Complexes) -> Estimate:
        """The AC flow for loads (terminal, slot)."""
        parts = [area.solve(load_kva[area.terminals]) for area in self._areas]
        return Estimate(
            supply_kw=self._idle_kw + np.sum([part.supply_kw for part in parts], axis=0),
            watched=np.concatenate([*(part.watched for part in parts), OFFSET_KW + self._balance_gain @ load_kva.real]),
            marginal=np.concatenate([part.marginal for part in parts])[self._order],
        )

    @cached_property
    def sensitivity(self) -> Any:
        """Sparse (monitor, terminal): a watched phasor moves by this times (kW − j kvar)."""
        blocks = [area.gain / area.open_pu.conj() for area in self._areas]
        flows = sparse.csc_array(sparse.block_diag(blocks))[:, self._order]
        return sparse.csc_array(sparse.vstack([flows, self._balance_gain])) if len(self._balance_gain) else flows

    @cached_property
    def loss_curvature(self) -> Any:
        """Sparse (terminal, terminal): the second derivative of the losses by kW."""
        blocks = []
        for area in self._areas:
            resistance = area.impedance + area.impedance.conj().T
            blocks.append((resistance / np.outer(area.open_pu, area.open_pu.conj())).real)
        return sparse.csc_array(sparse.block_diag(blocks))[self._order][:, self._order]

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(np.concatenate([area.terminals for area in self._areas]))


def _probe(feeder: Feeder, settings: GridSettings, terminals: Ints, reach_kva: Floats) -> tuple[float, list[_Area]]:
    """The idle feeder's losses, and the areas that have terminals."""
    candidates = Candidates.of(feeder, terminals // 3, settings)
    area_of = bus_areas(feeder)[terminals // 3]
    members = {int(area): np.flatnonzero(area_of == area) for area in np.unique(area_of)}
    inflow = _Inflow(feeder)
    flows = _probing_flows(feeder, terminals, members)
    voltage, supply, watched = (
        np.array(column).T
        for column in zip(
            *((f.voltage_pu.ravel()[terminals], inflow.kva(f), candidates.observe(f)) for f in flows),
            strict=True,
        )
    )
    areas = []
    for area, inside in members.items():
        probes = np.arange(1, len(inside) + 1)
        flow = _PROBE_KVA / voltage[inside, probes]
        rows = np.flatnonzero(candidates.rows["area"] == area)
        gain = (watched[np.ix_(rows, probes)] - watched[rows, :1]) / flow.conj()
        kept = worth_watching(candidates.rows[rows], watched[rows, 0], gain, reach_kva[inside])
        scale = 1 / np.abs(gain[kept]).max(axis=1)
        supplied = supply[area, probes] - supply[area, 0] + _PROBE_KVA * (area == HELD)
        areas.append(
            _Area(
                terminals=inside,
                open_pu=voltage[inside, 0],
                impedance=(voltage[inside, :1] - voltage[np.ix_(inside, probes)]) / flow.conj(),
                supply_gain=supplied / flow,
                monitors=_scaled(candidates.rows[rows[kept]], scale),
                idle=watched[rows[kept], 0] * scale,
                gain=gain[kept] * scale[:, None],
            )
        )
    return float(supply[:, 0].sum().real), areas


def _scaled(monitors: Table, scale: Floats) -> Table:
    monitors["low"] *= scale
    monitors["high"] *= scale
    monitors["scale"] = scale
    return monitors


def _probing_flows(feeder: Feeder, terminals: Ints, members: dict[int, Ints]) -> Iterator[Flow]:
    """The idle flow, then one with a small load at the first terminal of each area, at the second, and so on."""
    engine = make_engine(feeder, "power-grid-model")
    for probe in range(-1, max(len(inside) for inside in members.values())):
        load_kva = np.zeros(3 * len(feeder.buses), complex)
        load_kva[[terminals[inside[probe]] for inside in members.values() if 0 <= probe < len(inside)]] = _PROBE_KVA
        flow = engine.solve(load_kva.reshape(-1, 3))
        if flow is None:
            raise RunError(f"The feeder cannot carry even {_PROBE_KVA:g} kW; check its impedances and their units.")
        yield flow


class _Inflow:
    """The power that enters each area from the external grids' buses."""

    def __init__(self, feeder: Feeder) -> None:
        bus = branch_ends(feeder)
        self._ends = bus_areas(feeder)[bus] == HELD
        self._bus = bus[self._ends]
        self._phase_kv = feeder.vn_kv[self._bus, None] / np.sqrt(3)
        self._area = branch_areas(feeder)[np.nonzero(self._ends)[0]]
        self._areas = feeder.area.max() + 2

    def kva(self, flow: Flow) -> Complexes:
        entering = flow.voltage_pu[self._bus] * self._phase_kv * flow.current_a[self._ends].conj()
        total = np.zeros(self._areas, complex)
        np.add.at(total, self._area, entering.sum(axis=1))
        return total
