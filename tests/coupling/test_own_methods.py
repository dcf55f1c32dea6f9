"""Methods that users bring."""

import pickle
import sys

import numpy as np
import pytest

import mosaik_dr
from mosaik_dr import InputError, RunError
from tests.coupling.worlds import assert_same_tables, power, small


def retail(outlook):
    return outlook.at_prices(outlook.slots["retail_per_kwh"], outlook.slots["feed_in_per_kwh"])


class Trickle:
    name = "trickle"

    def __init__(self, kw):
        self.kw = kw

    def __call__(self, outlook):
        return outlook.with_setpoints(np.where(outlook.devices[["kind"]] == "battery", self.kw, np.nan))


def test_passing_on_a_flat_tariff_is_what_selfish_does():
    scenario = small({"tariff.kind": "flat"})
    own = mosaik_dr.run(scenario, method=retail)
    assert own.summary["method"] == "retail"
    assert_same_tables(own, mosaik_dr.run(scenario, method="selfish"))


def test_set_points_are_followed_after_a_round_trip_and_pickling(tmp_path):
    scenario = mosaik_dr.load_scenario(small({"control.method": Trickle(0.05)}), {"seed": 2})
    results = mosaik_dr.run(pickle.loads(pickle.dumps(scenario)), tmp_path / "out")
    assert power(results, "battery", 2) == pytest.approx(0.05)
    assert 'method = "trickle"' in (tmp_path / "out" / "scenario.toml").read_text()


def test_each_home_answers_its_own_price():
    def staggered(outlook):
        return outlook.at_prices(np.where(outlook.slots.index.hour.to_numpy() == np.arange(4)[:, None] + 1, 0.01, 0.3))

    results = mosaik_dr.run(small(only=["battery"]), method=staggered)
    assert [power(results, "battery", home)[:6].argmax() for home in range(4)] == [1, 2, 3, 4]
    assert results.prices.query("bus == 4 and phase == 'b'")["price_per_kwh"].to_numpy().argmin() == 2


def test_the_outlook_tells_the_truth_when_nothing_is_uncertain():
    seen = []

    def watch(outlook):
        seen.append((outlook, outlook.with_setpoints(np.nan)))
        return seen[-1][1]

    results = mosaik_dr.run(small({"noise.scale": 0, "grid.v_min_pu": 0.99}), method=watch)
    (first, schedule), later = seen[0], seen[5][0]
    assert (first.is_day_ahead, later.is_day_ahead) == (True, False)
    assert list(first.slots.index[:24]) == list(results.feeder["time"])
    assert first.fixed_kw[1, :24] == pytest.approx(power(results, "base_load", 1))
    assert schedule.feeder_kw[:24] == pytest.approx(list(results.feeder["p_kw"]), abs=0.01)
    assert list(schedule.keeps_limits[:24]) == list(~results.feeder["violated"])
    assert 0 < results.feeder["violated"].sum() < 24
    before = results.devices[results.devices["time"] == results.feeder["time"][4]].query("kind != 'base_load'")
    assert list(later.devices["state"]) == pytest.approx(list(before["state"]), nan_ok=True)


def test_an_installed_entry_point_is_a_method(tmp_path, monkeypatch):
    (tmp_path / "lazy_dr.py").write_text("def idle(outlook):\n    return outlook.with_setpoints(0)\n")
    record = tmp_path / "lazy_dr-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: lazy-dr\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[mosaik_dr.methods]\nidle = lazy_dr:idle\nbroken = lazy_dr:gone\n")
    monkeypatch.syspath_prepend(tmp_path)
    scenario = small({"control.method": "idle"}, only=["base_load", "battery"])
    assert "lazy_dr" not in sys.modules
    assert not power(mosaik_dr.run(scenario), "battery").any()
    with pytest.raises(InputError, match="'broken' cannot be loaded"):
        mosaik_dr.run(scenario, method="broken")


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("os:getcwd", "there is no method"),
        (Trickle, "is a class"),
        (lambda outlook: [1, 2], "returned list"),
        (lambda outlook: outlook.at_prices([1, 2]), r"shape \(home, slot\)"),
        (lambda outlook: outlook.at_prices(np.nan), "NaN"),
        (lambda outlook: outlook.with_setpoints(np.inf), "infinite"),
    ],
)
def test_a_faulty_method_is_refused(method, message):
    with pytest.raises(InputError, match=message):
        mosaik_dr.run(small(only=["battery"]), method=method)


def test_a_method_that_raises_fails_the_run_with_its_cause():
    with pytest.raises(RunError, match=r"'Controller' failed at time 0\. ZeroDivisionError") as failure:
        mosaik_dr.run(small(only=["battery"]), method=lambda outlook: 1 / 0)
    assert isinstance(failure.value.__cause__, ZeroDivisionError)
