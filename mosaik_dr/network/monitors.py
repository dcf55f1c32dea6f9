"""The phasors that a planner watches: each has a band for its magnitude."""

from dataclasses import dataclass

import numpy as np

from mosaik_dr.core.arrays import Bools, Complexes, Floats, Ints, Table, table
from mosaik_dr.network.circuit import TO_SEQUENCES
from mosaik_dr.network.feeder import Feeder
from mosaik_dr.network.flow import Flow
from mosaik_dr.network.settings import GridSettings

LIMIT_KINDS = ("voltage", "unbalance", "congestion")
VOLTAGE, UNBALANCE, CONGESTION = range(3)
HELD = 0
"""The area of the buses whose voltage is fixed."""


@dataclass(frozen=True)
class Candidates:
    """Voltage and its negative sequence wherever power enters or leaves, and the current of every rated branch.

    Between those buses a voltage has no extreme. ``rows`` has ``kind``, ``area``, the band ``low`` to ``high``,
    and for a voltage its ``place``, 3 × bus position + phase.
    """

    rows: Table
    buses: Ints
    ends: Bools

    @classmethod
    def of(cls, feeder: Feeder, loaded_buses: Ints, settings: GridSettings) -> "Candidates":
        ends_bus, area_of = branch_ends(feeder), bus_areas(feeder)
        is_line = (feeder.branches["element"] == "line").to_numpy()
        buses = np.union1d(loaded_buses, ends_bus[~is_line])
        ends = np.isfinite(feeder.rated_a) & np.column_stack([np.ones_like(is_line), ~is_line])
        area = np.repeat(branch_areas(feeder)[:, None], 2, axis=1)
        voltage = table(
            3 * len(buses),
            kind=VOLTAGE,
            area=np.repeat(area_of[buses], 3),
            low=settings.v_min_pu,
            high=settings.v_max_pu,
            place=(3 * buses[:, None] + np.arange(3)).ravel(),
            scale=1,
        )
        most_pu = settings.max_unbalance_percent / 100 * max(settings.v_min_pu, 0.9)
        unbalance = table(len(buses), kind=UNBALANCE, area=area_of[buses], low=-np.inf, high=most_pu, place=-1, scale=1)
        current = table(
            3 * ends.sum(),
            kind=CONGESTION,
            area=np.repeat(area[ends], 3),
            low=-np.inf,
            high=np.repeat(feeder.rated_a[ends], 3) * settings.max_loading_percent / 100,
            place=-1,
            scale=1,
        )
        return cls(np.concatenate([voltage, unbalance, current]), buses, ends)

    def observe(self, flow: Flow) -> Complexes:
        voltage = flow.voltage_pu[self.buses]
        return np.concatenate([voltage.ravel(), (voltage @ TO_SEQUENCES)[:, 2], flow.current_a[self.ends].ravel()])


def bus_areas(feeder: Feeder) -> Ints:
    """The feeder's areas, but for the buses that an external grid holds, directly or by a switch."""
    held = np.isin(feeder.node, feeder.node[feeder.position(feeder.sources["bus"].to_numpy())])
    return np.where(held, HELD, feeder.area + 1)


def branch_ends(feeder: Feeder) -> Ints:
    return feeder.position(feeder.branches[["from_bus", "to_bus"]].to_numpy())


def branch_areas(feeder: Feeder) -> Ints:
    """A branch that leaves an external grid's bus belongs to the area that it feeds."""
    return np.asarray(bus_areas(feeder)[branch_ends(feeder)].max(axis=1))


def worth_watching(rows: Table, idle: Complexes, gain: Complexes, reach_kva: Floats) -> Ints:
    """The rows that the terminals' power could take out of their band; of branches in series, the weakest."""
    size = np.abs(gain)
    swing = size @ reach_kva
    able = (np.abs(idle) + swing > rows["high"]) | (np.abs(idle) - swing < rows["low"])
    able &= size.max(axis=1) > 1e-9 * rows["high"]
    currents = np.flatnonzero(able & (rows["kind"] == CONGESTION))
    currents = currents[np.argsort((rows["high"] - np.abs(idle))[currents] / size[currents].max(axis=1), kind="stable")]
    carried = np.round(20 * size[currents] / size[currents].max(axis=1, keepdims=True)).astype(np.int8)
    weakest = currents[np.unique(carried, axis=0, return_index=True)[1]]
    return np.union1d(np.flatnonzero(able & (rows["kind"] != CONGESTION)), weakest)
