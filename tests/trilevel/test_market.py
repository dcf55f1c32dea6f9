"""The feeder, the market's prices, and the bilevel program."""

import numpy as np
import pytest

from mosaik_dr.methods.trilevel.aggregate import Aggregate, stored_worth
from mosaik_dr.methods.trilevel.bilevel import solve_bilevel
from mosaik_dr.methods.trilevel.clearing import clear, duality_gap, made_feasible
from mosaik_dr.methods.trilevel.market import Auction, Market
from mosaik_dr.network import GridSettings, load_feeder, make_engine
from tests.trilevel.cases import TABLE_3, full_case, least_cost, loss_prices, market_case

NEEDED_KWH, MOST_KW = 24, 20


def test_ieee69_gives_the_published_base_case():
    feeder = load_feeder(GridSettings(feeder="ieee69", own_loads="keep"))
    flow = make_engine(feeder, "power-grid-model").solve(feeder.background_load_kva)
    assert flow.loss_kw == pytest.approx(224.99, abs=0.005)
    assert flow.vm_pu.min() == pytest.approx(0.9092, abs=5e-5)
    assert flow.vm_pu.min(axis=1).argmin() + 1 == 65


def test_loss_prices_at_the_peak_of_the_fixed_load_are_those_of_table_3():
    assert loss_prices(market_case({"homes.rows": [], "grid.units": []})) == pytest.approx(TABLE_3, abs=0.005)


@pytest.fixture(scope="module")
def chosen():
    case = full_case()
    return solve_bilevel(case.market, case.bids, case.start_kw, nodes=0)


@pytest.mark.parametrize("slot", [3, 12, 19, 20])
def test_each_price_lies_between_the_one_sided_differences_of_the_clearing_cost(chosen, slot):
    (stage, _, point, market, _), (kw, _, duals) = full_case(), chosen.outcome
    auctions, step_kw = [auction for auction in market.auctions if auction.slot == slot], 0.5
    feeder, parts = stage.problem.network.feeder, point.prices(market, duals)
    published = sum(parts.values())[:, slot] @ (feeder.shares @ stage.bid_kva.real)[feeder.home_terminals]

    def cost(loads_kw):
        own = sum(auction.hours * least_cost(auction, loads_kw) for auction in auctions)
        return own + market.base_per_kwh[:, slot] @ loads_kw

    here = cost(kw[:, slot])
    for price, step in zip(published, step_kw * np.eye(len(kw)), strict=True):
        below, above = (here - cost(kw[:, slot] - step)) / step_kw, (cost(kw[:, slot] + step) - here) / step_kw
        assert below - 1e-7 <= price <= above + 1e-7


def test_where_the_lower_voltage_limit_binds_a_microturbine_sets_the_price():
    stage, _, point, market, _ = full_case()
    kw = stage.rule_kw
    outcome = clear(market, kw)
    parts = point.prices(market, outcome.duals)
    at_61 = stage.problem.network.feeder.connections.terminals // 3 == 60
    assert parts["voltage"][at_61, 19].min() > 0.01
    assert sum(parts.values())[at_61, 19] == pytest.approx(0.070, rel=0.1)  # the turbine is four buses on
    assert np.abs(parts["voltage"][:, 3]).max() < 1e-9


def test_cleared_again_the_full_case_has_no_duality_gap_and_no_big_m_binds(chosen):
    market, (kw, _, duals) = full_case().market, chosen.outcome
    for auction, own in zip(market.auctions, duals, strict=True):
        assert own.min() >= 0
        assert auction.dual_value(own, kw[:, auction.slot]) == pytest.approx(
            least_cost(auction, kw[:, auction.slot]), abs=1e-6
        )
    assert 0 < chosen.big_m_share < 0.5


def test_prices_that_are_not_the_markets_show_a_duality_gap(chosen):
    market, outcome = full_case().market, chosen.outcome
    assert duality_gap(market, outcome) < 1e-6
    assert duality_gap(market, outcome._replace(duals=[2 * duals + 1e-3 for duals in outcome.duals])) > 1


def test_foreseeing_prices_costs_the_aggregators_less_than_taking_them(chosen):
    _, bids, _, market, _ = full_case()
    ours, taking = (
        market.payment(o.kw, o.duals) - stored_worth(bids, o.kw) for o in (chosen.outcome, clear(market, bids))
    )
    assert ours < taking


def two_slots(auctions, base_per_kwh):
    """An aggregator that needs a fixed energy within two hours."""
    end = np.array([np.inf, 0])
    bid = Aggregate(
        idle=np.zeros(2),
        gain=np.ones(2),
        kept=np.ones(2),
        state_min=NEEDED_KWH - end,
        state_max=NEEDED_KWH + end,
        min_kw=np.zeros(2),
        max_kw=np.full(2, MOST_KW),
        ramp_kw=np.full(2, np.inf),
    )
    market, start, breach_kw = made_feasible(Market(auctions, np.ones(2), np.array([base_per_kwh]), 0.1), [bid])
    assert breach_kw < 1e-9
    return market, [bid], start.kw


def test_a_leader_stops_short_of_the_load_that_would_raise_its_price():
    """Past 15 kW a turbine is needed, at 0.008 more per kWh. That is less than the second hour's extra 0.01."""
    turbine = [np.array(values, float) for values in ([0.008], [0], [50], [[1]], [[1]], [-15])]
    market, bids, start_kw = two_slots([Auction(0, 1.0, *turbine, np.arange(1))], [0.02, 0.03])
    leading, taking = solve_bilevel(market, bids, start_kw, nodes=1000).outcome, clear(market, bids)
    assert leading.kw[0] == pytest.approx([15, 9])
    assert market.payment(leading.kw, leading.duals) == pytest.approx(15 * 0.02 + 9 * 0.03)
    assert taking.kw[0] == pytest.approx([20, 4])
    assert market.payment(taking.kw, taking.duals) == pytest.approx(20 * 0.028 + 4 * 0.03)


@pytest.mark.parametrize("seed", range(6))
def test_the_bilevel_optimum_is_that_of_enumeration(seed):
    """Two turbines and a PV plant, a lower and an upper limit, two scenarios. Every kink is at a whole kW."""
    generator, auctions = np.random.default_rng(seed), []
    gain, pull = np.array([[1.0, 1, 1], [0, 0, -1]]), np.array([[1.0], [-1]])
    for slot in (0, 1):
        cost = np.append(generator.uniform(0.002, 0.03, 2), -generator.uniform(0.002, 0.02))
        need = -generator.integers([1, 1], [6, 4]).astype(float)
        for probability in (0.3, 0.7):
            high = np.array([generator.integers(2, 6), 30, generator.integers(0, 15)], float)
            auctions.append(Auction(slot, probability, cost, np.zeros(3), high, gain, pull, need, np.arange(2)))
    base_per_kwh = generator.uniform(0.02, 0.04, 2)

    def payment(slot, kw):
        """At a kink the leader gets the lower price, which is that of the kW before."""
        own = [auction for auction in auctions if auction.slot == slot]
        rise = sum(a.hours * (least_cost(a, np.array([kw])) - least_cost(a, np.array([kw - 1]))) for a in own)
        return kw * (base_per_kwh[slot] + rise)

    best = min(payment(0, kw) + payment(1, NEEDED_KWH - kw) for kw in range(NEEDED_KWH - MOST_KW, MOST_KW + 1))
    market, bids, start_kw = two_slots(auctions, base_per_kwh)
    answer = solve_bilevel(market, bids, start_kw, nodes=10_000)
    assert market.payment(answer.outcome.kw, answer.outcome.duals) == pytest.approx(best, rel=1e-6)
    assert answer.gap < 1e-3 * best
