"""One day's records, turned into the result tables."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mosaik_dr.control.messages import Issue
from mosaik_dr.core.arrays import Complexes, Floats, Ints, Table, table
from mosaik_dr.core.clock import Slots
from mosaik_dr.devices.fleet import Tables
from mosaik_dr.methods.base import PRICE_PARTS
from mosaik_dr.network.connections import PHASES
from mosaik_dr.network.snapshot import Snapshot
from mosaik_dr.scenario.case import Case
from mosaik_dr.uncertainty.conditions import Conditions


class HomesStep(NamedTuple):
    """Each device's trace (device,), each home's power (home,), and the energy stored at the step's end."""

    traces: Tables
    load_kva: Complexes
    stored_kwh: float


@dataclass
class Day:
    """Filled step by step; read only when it is full."""

    case: Case
    number: int
    traces: dict[str, Table] = field(default_factory=dict)
    """(step, device) by device name: ``p_kw``, ``state``, ``miss``, and all else if the devices' table is wanted."""
    totals: dict[str, Table] = field(default_factory=dict)
    """(device,) by device name: the sums of ``discomfort`` and ``overridden``."""
    grid: list[Snapshot] = field(default_factory=list)
    issues: list[Issue] = field(default_factory=list)
    stored_kwh: float = 0.0
    """At the end of the last step."""

    def add(self, homes: HomesStep, grid: Snapshot, issue: Issue | None) -> None:
        """Keeps only what the tables need: a town's day would not fit in memory otherwise."""
        step, output = len(self.grid), self.case.scenario.output
        for name, trace in homes.traces.items():
            columns = list(trace.dtype.names or ()) if output.devices else ["p_kw", "state", "miss"]
            if not step:
                self.traces[name] = table((self.truth.steps, len(trace)), **dict.fromkeys(columns, 0))
                self.totals[name] = table(len(trace), discomfort=0, overridden=0)
            self.traces[name][step] = trace[columns]
            for column in ("discomfort", "overridden"):
                self.totals[name][column] += trace[column]
        self.home_kva[step], self.stored_kwh = homes.load_kva, homes.stored_kwh
        self.grid.append(grid if output.buses else grid._replace(load_kva=grid.load_kva[:0].copy()))
        if issue is None:
            return
        if issue.prices and len(self.issues) > 1:  # the settlement needs all of the day-ahead plan's prices
            self.issues[-1] = _priced_until(self.issues[-1], issue.edges[0])
        self.issues.append(issue)

    @cached_property
    def truth(self) -> Conditions:
        return self.case.truth.between(
            self.case.clock.day_start(self.number), self.case.clock.day_start(self.number + 1)
        )

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return self.case.clock.times(self.truth.first, self.truth.stop)

    @cached_property
    def home_kva(self) -> Complexes:
        """(step, home)"""
        return np.zeros((self.truth.steps, self.case.fleet.homes), complex)

    def per_step(self, name: str) -> Any:
        """A field of the grid's snapshots, with the step as first axis."""
        return np.array([getattr(snapshot, name) for snapshot in self.grid])

    @cached_property
    def purchase_kw(self) -> Floats:
        """With no controller nothing is bought ahead, and the load itself pays the day-ahead price."""
        purchases = (issue.purchase_kw for issue in self.issues if issue.purchase_kw is not None)
        return np.asarray(next(purchases, self.per_step("p_kw")))

    def feeder_table(self) -> pd.DataFrame:
        market, truth, vm_pu = self.case.market, self.truth, self.per_step("vm_pu")
        limit_kw = market.import_limit_kw(truth.first, truth.stop)
        buy_per_kwh, sell_per_kwh = market.real_time(truth)
        return pd.DataFrame(
            {
                "time": self.times,
                **{name: self.per_step(name) for name in ("p_kw", "q_kvar", "loss_kw")},
                "units_kw": self.per_step("units_kva").real.sum(axis=1),
                "units_kvar": self.per_step("units_kva").imag.sum(axis=1),
                "day_ahead_kw": self.purchase_kw,
                "v_min_pu": vm_pu.min(axis=(1, 2)),
                "v_max_pu": vm_pu.max(axis=(1, 2)),
                **{name: self.per_step(name) for name in ("unbalance_percent", "loading_percent", "solved")},
                "violated": [bool(snapshot.breaches) for snapshot in self.grid],
                "import_limit_kw": np.where(np.isfinite(limit_kw), limit_kw, np.nan),
                "day_ahead_per_kwh": market.day_ahead(truth.first, truth.stop),
                "buy_per_kwh": buy_per_kwh,
                "sell_per_kwh": sell_per_kwh,
                "outdoor_c": truth.weather["outdoor_c"],
            }
        )

    def buses_table(self) -> pd.DataFrame:
        load_kva, terminals = self.per_step("load_kva"), np.arange(3 * len(self.case.feeder.buses))
        return self._long(
            self._terminals(terminals), p_kw=load_kva.real, q_kvar=load_kva.imag, vm_pu=self.per_step("vm_pu")
        )

    def homes_table(self) -> pd.DataFrame:
        return self._long(self.case.population[["home"]], p_kw=self.home_kva.real, q_kvar=self.home_kva.imag)

    def devices_table(self) -> pd.DataFrame:
        """A set of homes with no device at all has no rows."""
        parts, names = [], self.case.population["home"].to_numpy()
        for device in self.case.fleet.devices:
            low, high = device.band()
            labels = {"home": names[device.home], "device": device.name, "kind": device.kind}
            parts.append(pd.DataFrame(labels | {"state_min": low, "state_max": high}))
        columns = [
            "time",
            "home",
            "device",
            "kind",
            "p_kw",
            "q_kvar",
            "state",
            "state_min",
            "state_max",
            "overridden",
        ]
        if not parts:
            return pd.DataFrame(columns=columns)
        trace = np.concatenate([self.traces[device.name] for device in self.case.fleet.devices], axis=1)
        values = {name: trace[name] for name in ("p_kw", "q_kvar", "state")}
        return self._long(pd.concat(parts), **values, overridden=trace["overridden"] > 0)[columns]

    def plans_table(self) -> pd.DataFrame:
        issued = np.concatenate([np.full(len(i.feeder_kw), i.edges[0]) for i in self.issues] or [np.zeros(0, int)])
        starts = np.concatenate([i.edges[:-1] for i in self.issues] or [np.zeros(0, int)])
        p_kw = np.concatenate([i.feeder_kw for i in self.issues] or [np.zeros(0)])
        clock = self.case.clock
        return pd.DataFrame({"issued": clock.times_at(issued), "time": clock.times_at(starts), "p_kw": p_kw})

    @cached_property
    def price_parts(self) -> dict[str, Floats]:
        """(step, bus and phase with a home): the prices of the plan in force; NaN where there is none."""
        terminals, steps = self.case.connections.terminals, np.arange(self.truth.first, self.truth.stop)
        parts = {name: np.full((len(steps), len(terminals)), np.nan) for name in PRICE_PARTS}
        made = [issue for issue in self.issues if issue.prices]
        for issue, stop in zip(made, [*(later.edges[0] for later in made[1:]), steps[-1] + 1], strict=False):
            held = steps[(steps >= issue.edges[0]) & (steps < min(stop, issue.edges[-1]))]
            slot = Slots(issue.edges, self.case.clock.step_hours).index_of(held)
            for name, values in parts.items():
                values[held - steps[0]] = np.atleast_2d(issue.prices[name])[:, slot].T if name in issue.prices else 0
        return parts

    def prices_table(self) -> pd.DataFrame:
        parts, terminals = self.price_parts, self.case.connections.terminals
        named = {f"{name}_per_kwh": values for name, values in parts.items()}
        return self._long(self._terminals(terminals), price_per_kwh=np.sum(list(parts.values()), axis=0), **named)

    def convergence_table(self) -> pd.DataFrame:
        rows = [
            (issue.edges[0], number, name, value)
            for issue in self.issues
            for number, record in enumerate(issue.rounds, 1)
            for name, value in record.items()
        ]
        types = {"issued": np.int64, "round": np.int64, "measure": "string", "value": float}
        rounds = pd.DataFrame(rows, columns=list(types)).astype(types)
        return rounds.assign(issued=self.case.clock.times_at(rounds["issued"].to_numpy()))

    def _terminals(self, terminals: Ints) -> pd.DataFrame:
        return pd.DataFrame({"bus": self.case.feeder.buses[terminals // 3], "phase": np.array(PHASES)[terminals % 3]})

    def _long(self, labels: pd.DataFrame, **values: Any) -> pd.DataFrame:
        """A row for each step and label, from values (step, label)."""
        repeated = {name: np.tile(labels[name].to_numpy(), len(self.times)) for name in labels}
        flat = {name: np.reshape(column, -1) for name, column in values.items()}
        return pd.DataFrame({"time": self.times.repeat(len(labels)), **repeated, **flat}, copy=False)


def _priced_until(issue: Issue, step: int) -> Issue:
    slots = np.searchsorted(issue.edges, step)
    return issue._replace(prices={name: prices[..., :slots].copy() for name, prices in issue.prices.items()})
