"""Each home minimises its own retail bill and discomfort, blind to the network and to its neighbours."""

from mosaik_dr.hems import Signal
from mosaik_dr.methods.base import Plan, Problem

_PASSES = 4


def plan(problem: Problem) -> Plan:
    homes = problem.households(problem.retail_terms)
    homes.answer(Signal.tariff(len(homes), *problem.retail), _PASSES)
    return Plan.of(homes, {"energy": problem.retail[0]})
