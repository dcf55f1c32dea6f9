"""The feeder linearised about an operating point, (33), (37) and (38), and the market that follows from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mosaik_dr.core.arrays import Complexes, Floats, Ints
from mosaik_dr.methods.base import Problem
from mosaik_dr.methods.trilevel.market import Auction, Market
from mosaik_dr.network.model import Estimate
from mosaik_dr.network.monitors import LIMIT_KINDS

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Futures:
    """By scenario: the units' available kVA (scenario, unit, slot), and further load (scenario, terminal, slot)."""

    probability: Floats
    available_kva: Complexes
    extra_kva: Complexes

    @classmethod
    def of(cls, problem: Problem, rooftop_kw: Floats, sunshine: tuple[Floats, Floats] | None) -> "Futures":
        """``rooftop_kw`` (terminal, step) is the homes' PV under the forecast, the only future if there is no other."""
        factors, probability = sunshine or (np.ones((1, problem.forecast.steps)), np.ones(1))
        slots, ghi_w_m2 = problem.slots, problem.forecast.weather["ghi_w_m2"]
        most = np.array([problem.network.units.available_kva(ghi_w_m2 * factor) for factor in factors])
        extra_kw = np.array([slots.mean(rooftop_kw * (factor - 1)) for factor in factors])
        return cls(probability, slots.mean(most.real) + 1j * slots.mean(most.imag), extra_kw + 0j)


@dataclass(frozen=True)
class Linearised:
    """The point has the aggregates' ``kw`` (aggregate, slot) and the units' ``offers``: all their kW, then their kvar.

    ``fixed_kva`` (terminal, slot) is all other load, and ``bid_kva`` (terminal, aggregate) that of an aggregate's kW.
    """

    problem: Problem
    fixed_kva: Complexes
    bid_kva: Complexes
    kw: Floats
    offers: Floats

    def market(self, futures: Futures) -> Market:
        hours, units = self.problem.slots.hours, self.problem.network.units
        marginal = self.energy_per_kwh * self._flow.marginal.conj()
        bids = np.append(units.bid_per_kwh, np.zeros(len(units)))
        cost = bids[:, None] + (self._offer_kva.T @ marginal).real
        auctions = [one for slot in range(len(hours)) for one in self._auctions(slot, cost[:, slot], futures)]
        highest_per_kwh = max(np.abs(self.energy_per_kwh).max(), bids.max(initial=0)) or 1.0
        return Market(auctions, hours, (self.bid_kva.T @ marginal).real, float(highest_per_kwh))

    def prices(self, market: Market, duals: list[Floats]) -> dict[str, Floats]:
        """(36) in its parts, expected over the scenarios: (terminal with a home, slot)."""
        terminals, expected = self.problem.network.feeder.home_terminals, np.zeros(self._slack.shape)
        for auction, own in zip(market.auctions, duals, strict=True):
            expected[auction.limit, auction.slot] += auction.hours / market.hours[auction.slot] * own
        by_monitor = self._direction * (self._sides.T @ (expected / self._size))
        model, loss = self.problem.network.feeder.model, self._flow.marginal.real[terminals] - 1
        prices = {"energy": self.energy_per_kwh, "loss": self.energy_per_kwh * loss}
        for kind, name in enumerate(LIMIT_KINDS):
            prices[name] = -(model.sensitivity.T @ (by_monitor * (model.monitors["kind"] == kind)[:, None])).real[
                terminals
            ]
        return prices

    @cached_property
    def energy_per_kwh(self) -> Floats:
        """(slot,): the marginal cost of the day-ahead purchase."""
        supply = self.problem.supply
        return np.asarray(supply["price_per_kwh"] + 2 * supply["quadratic_per_kw2h"] * self._flow.supply_kw)

    def generation_cost(self, market: Market, kw: Floats, offers: list[Floats], futures: Futures) -> float:
        """(47): the purchase and the units' bids, expected over the scenarios."""
        supply, supply_kw, units = self.problem.supply, self._flow.supply_kw, self.problem.network.units
        here = (supply["price_per_kwh"] + supply["quadratic_per_kw2h"] * supply_kw) * supply_kw
        extra_kva = np.tensordot(futures.probability, futures.extra_kva, 1)
        here += self.energy_per_kwh * (self._flow.marginal.conj() * extra_kva).real.sum(axis=0)
        here += units.bid_per_kwh @ self.offers[: len(units)]
        own_offers = [self.offers[:, auction.slot] for auction in market.auctions]
        return float(here @ market.hours) + market.cost(kw, offers) - market.cost(self.kw, own_offers)

    def _auctions(self, slot: int, cost: Floats, futures: Futures) -> list[Auction]:
        """Scenarios that are alike in this slot are one. With no units, only the worst of each limit matters."""
        gain, pull = (self._effect(moves, slot) / self._size[:, [slot]] for moves in (self._by_offer, -self._by_bid))
        sensitivity, most = self.problem.network.feeder.model.sensitivity, futures.available_kva[:, :, slot]
        shift = self._effect(sensitivity @ futures.extra_kva[:, :, slot].T.conj(), slot).T
        need = (
            gain @ self.offers[:, slot] - pull @ self.kw[:, slot] - (self._slack[:, slot] + shift) / self._size[:, slot]
        )
        if not len(cost):
            need[:] = need.max(axis=0)
        low, high = np.hstack([0 * most.real, -most.imag]), np.hstack([most.real, most.imag])
        _, first, alike = np.unique(np.hstack([high, need]), axis=0, return_index=True, return_inverse=True)
        hours = self.problem.slots.hours[slot] * np.bincount(alike.ravel(), futures.probability)
        limits = np.arange(len(gain))
        movable = np.flatnonzero(np.abs(np.hstack([gain, pull])).max(axis=1, initial=0) > 0.5)
        return [
            Auction(slot, own, cost, low[at], high[at], gain, pull, need[at], limits).only(movable)
            for own, at in zip(hours, first, strict=True)
        ]

    def _effect(self, moves: Complexes, slot: int) -> Floats:
        """(limit, column): the slack that is gained when the watched phasors move by (monitor, column)."""
        return np.asarray(self._sides @ (self._direction[:, [slot]] * moves).real)

    @cached_property
    def _size(self) -> Floats:
        """(limit, slot): the greatest effect of a kW or kvar that the market decides, by which each row is divided."""
        moves = np.hstack([self._by_offer, self._by_bid])
        sizes = [np.abs(self._effect(moves, slot)).max(axis=1, initial=0) for slot in range(self.kw.shape[1])]
        return np.where(np.transpose(sizes) > 1e3 * _NEGLIGIBLE, np.transpose(sizes), 1.0)

    @cached_property
    def _flow(self) -> Estimate:
        load_kva = self.fixed_kva + self.bid_kva @ self.kw + self._offer_kva @ self.offers
        return self.problem.network.feeder.model.solve(load_kva)

    @cached_property
    def _direction(self) -> Complexes:
        """(monitor, slot): a magnitude grows by the real part of this times its phasor's move."""
        return np.asarray(np.exp(-1j * np.angle(self._flow.watched)))

    @cached_property
    def _slack(self) -> Floats:
        """(limit, slot) at the operating point, corrected by the last measurement."""
        network = self.problem.network
        monitors, size = network.feeder.model.monitors, np.abs(self._flow.watched) + network.bias[:, None]
        above, below = self._sides.maximum(0), self._sides.minimum(0)
        return np.asarray(above @ (size - monitors["low"][:, None]) + below @ (size - monitors["high"][:, None]))

    @cached_property
    def _sides(self) -> sparse.csr_array:
        """(limit, monitor): positive for a lower limit. Under balanced load a bus's three voltages are one limit."""
        model = self.problem.network.feeder.model
        monitors, loads = model.monitors, np.hstack([self.fixed_kva, self.bid_kva])
        place, group = monitors["place"].astype(int), np.arange(len(monitors))
        if _is_balanced(model.terminals, loads):
            group = np.unique(np.where(place >= 0, place // 3, -1 - group), return_inverse=True)[1]
        mean = sparse.csr_array(
            (1 / np.bincount(group)[group], (group, np.arange(len(group)))), (len(set(group)), len(group))
        )
        lower, upper = (np.unique(group[np.isfinite(monitors[end])]) for end in ("low", "high"))
        return sparse.csr_array(sparse.vstack([mean[lower], -mean[upper]]))

    @cached_property
    def _offer_kva(self) -> Complexes:
        shares = self.problem.network.units.shares(self.problem.network.feeder.model.terminals)
        return np.hstack([shares, 1j * shares])

    @cached_property
    def _by_offer(self) -> Complexes:
        return np.asarray(self.problem.network.feeder.model.sensitivity @ self._offer_kva.conj())

    @cached_property
    def _by_bid(self) -> Complexes:
        return np.asarray(self.problem.network.feeder.model.sensitivity @ self.bid_kva.conj())

    def moved_toward(self, kw: Floats, offers: list[Floats], share: float = 1.0) -> "Linearised":
        """Linearised that share of the way to the outcome of a market with one scenario."""
        chosen = np.reshape(offers, self.offers.shape[::-1]).T
        return replace(self, kw=self.kw + share * (kw - self.kw), offers=self.offers + share * (chosen - self.offers))


def _is_balanced(terminals: Ints, load_kva: Complexes) -> bool:
    if len(terminals) != 3 * len(np.unique(terminals // 3)):
        return False
    by_phase = load_kva.reshape(len(terminals) // 3, 3, -1)
    return bool(np.allclose(by_phase, by_phase[:, :1], atol=_NEGLIGIBLE))
