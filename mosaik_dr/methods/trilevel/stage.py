"""A planning problem as the market sees it: aggregators, the load that does not bid, and the PV scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosaik_dr.core.arrays import Complexes, Floats
from mosaik_dr.methods.base import Problem
from mosaik_dr.methods.trilevel.aggregate import Aggregate
from mosaik_dr.methods.trilevel.aggregators import Aggregator, form_aggregators
from mosaik_dr.methods.trilevel.clearing import clear
from mosaik_dr.methods.trilevel.linear import Futures, Linearised

_SETTLING_ROUNDS = 4
_CORRECTIONS = 8
_UNCURTAILED_KW = 1e-3


@dataclass(frozen=True)
class Stage:
    problem: Problem
    aggregators: list[Aggregator]
    fixed_kva: Complexes
    """(home, slot): the devices that keep to their rules."""
    bid_kva: Complexes
    """(home, aggregator): of one kW."""
    forecast: Futures
    futures: Futures

    @classmethod
    def of(cls, problem: Problem) -> "Stage":
        fleet, slots = problem.fleet, problem.slots
        _, rule, p_kw, q_kvar = problem.predict({})
        aggregators = list(form_aggregators(problem, rule))
        for aggregator in aggregators:
            homes, trace = aggregator.device.home[aggregator.rows], rule[aggregator.device.name][aggregator.rows]
            p_kw[homes] -= trace["p_kw"]
            q_kvar[homes] -= trace["q_kvar"]
        rooftop_kw = np.zeros_like(p_kw)
        if "pv" in rule:
            rooftop_kw[fleet.by_name["pv"].home] = rule["pv"]["p_kw"]
        rooftop_kw = problem.network.feeder.shares @ rooftop_kw
        return cls(
            problem,
            aggregators,
            slots.mean(p_kw) + 1j * slots.mean(q_kvar),
            np.array([aggregator.kva_per_kw for aggregator in aggregators], complex).reshape(-1, fleet.homes).T,
            Futures.of(problem, rooftop_kw, None),
            Futures.of(problem, rooftop_kw, problem.sunshine),
        )

    @property
    def rule_kw(self) -> Floats:
        """(aggregator, slot) without demand response."""
        return np.reshape([aggregator.rule_kw for aggregator in self.aggregators], (-1, len(self.problem.slots)))

    def home_kva(self, kw: Floats) -> Complexes:
        return np.asarray(self.fixed_kva + self.bid_kva @ kw)

    def operating_point(self, bids: Sequence[Aggregate]) -> Linearised:
        """The mean of a few price-taking outcomes under the forecast, each linearised at the mean of those before."""
        network = self.problem.network
        shares, units_kva = network.feeder.shares, network.units_kva
        fixed_kva = shares @ self.fixed_kva + network.with_units(0 * units_kva).other_kva
        offers = np.vstack([units_kva.real, units_kva.imag])
        point = Linearised(self.problem, fixed_kva, shares @ self.bid_kva, self.rule_kw, offers)
        for number in range(1, _SETTLING_ROUNDS + 1):
            kw, chosen, _ = clear(point.market(self.forecast), bids)
            point = point.moved_toward(kw, chosen, 1 / number)
        return point

    def dispatch(self, point: Linearised, kw: Floats) -> Complexes | None:
        """(unit, slot): the market cleared at these loads under the forecast, and corrected by the AC flow."""
        units, point = self.problem.network.units, replace(point, kw=kw)
        if not len(units):
            return None
        for number in range(_CORRECTIONS):  # Frank and Wolfe's steps; whole ones would swing the kvar from end to end
            point = point.moved_toward(kw, clear(point.market(self.forecast), kw).offers, 2 / (number + 2))
        p_kw, q_kvar = np.split(point.offers, 2)
        in_full = units.is_pv[:, None] & (p_kw > self.forecast.available_kva[0].real - _UNCURTAILED_KW)
        return np.asarray(np.where(in_full, units.rated_kva.real[:, None], p_kw) + 1j * q_kvar)
