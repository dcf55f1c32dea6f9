"""The planner's model of the feeder against the power-flow engine."""

import numpy as np
import pandapower.networks
import pytest

from mosaik_dr.network import GridSettings, check_limits, load_feeder, make_engine
from mosaik_dr.network.model import FeederModel


def loaded(name, kw):
    if name == "cigre":  # three areas, which hang on switches and are independent only behind a stiff source
        name = pandapower.networks.create_cigre_network_lv()
        name.ext_grid["s_sc_max_mva"] = 1e9
    settings = GridSettings(feeder=name, source_pu=1.02)
    feeder, rng = load_feeder(settings), np.random.default_rng(0)
    buses = feeder.position(feeder.load_points["bus"].to_numpy())
    terminals = np.unique(3 * buses + rng.integers(3, size=len(buses)))
    model = FeederModel(feeder, settings, terminals, np.full(len(terminals), 5.0 * kw))
    load_kva = np.linspace(0.2, 2, 12) * rng.uniform(-0.5, 1.5, (len(terminals), 12)) * kw * (1 + 0.3j)
    engine = make_engine(feeder, "power-grid-model")

    def solve(terminal_kva):
        everywhere = np.zeros(3 * len(feeder.buses), complex)
        everywhere[terminals] = terminal_kva
        return engine.solve(everywhere.reshape(-1, 3))

    return model, load_kva, solve, lambda flow: check_limits(feeder, flow, settings)


CASES = [("european-lv", 5), ("ieee33", 60), ("cigre", 8)]


@pytest.mark.parametrize(("name", "kw"), CASES)
def test_the_model_gives_the_engines_supply_voltages_and_verdict(name, kw):
    model, load_kva, solve, breaches = loaded(name, kw)
    estimate, monitors, verdicts = model.solve(load_kva), model.monitors, []
    voltage = monitors["place"] >= 0
    for slot, flow in enumerate(map(solve, load_kva.T)):
        size = np.abs(estimate.watched[:, slot])
        assert estimate.supply_kw[slot] == pytest.approx(flow.supply_kva.real.sum(), abs=0.005 * kw)
        measured = flow.vm_pu.ravel()[monitors["place"][voltage].astype(int)]
        assert (size / monitors["scale"])[voltage] == pytest.approx(measured, abs=2e-5)
        verdicts.append(bool(breaches(flow)))
        assert np.any((size < monitors["low"]) | (size > monitors["high"])) == verdicts[-1]
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize(("name", "kw"), CASES)
def test_marginal_losses_match_differences_of_the_engine(name, kw):
    model, load_kva, solve, _ = loaded(name, kw)
    base, marginal = load_kva[:, 4], model.solve(load_kva).marginal[:, 4]
    for terminal in range(0, len(base), 5):
        for unit, expected in ((1, marginal[terminal].real), (1j, marginal[terminal].imag)):
            nudge = 0.05 * unit * (np.arange(len(base)) == terminal)
            more, less = (solve(base + sign * nudge).supply_kva.real.sum() for sign in (1, -1))
            assert (more - less) / 0.1 == pytest.approx(expected, abs=1e-3)


def test_a_load_with_no_power_flow_is_supplied_in_full_and_breaks_the_limits():
    model, load_kva, solve, _ = loaded("european-lv", 5)
    heavy_kva = np.abs(load_kva[:, -1:]) * np.array([20, 200]) + 0j
    estimate = model.solve(heavy_kva)
    assert solve(heavy_kva[:, 0]) is None
    assert estimate.supply_kw == pytest.approx(heavy_kva.real.sum(axis=0), rel=1e-6)
    assert np.all((np.abs(estimate.watched) > model.monitors["high"][:, None]).any(axis=0))
