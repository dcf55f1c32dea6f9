"""Each home minimises its own retail bill and discomfort, blind to the network and to its neighbours."""

import numpy as np

from mosaik_dr.hems import Signal
from mosaik_dr.methods.base import Plan, Problem, terms_for

_PASSES = 4


def plan(problem: Problem) -> Plan:
    buy_per_kwh, feed_in_per_kwh = problem.retail
    stored_per_kwh = problem.market.retail_stored_per_kwh(problem.slots.stop)
    homes = problem.households(terms_for(buy_per_kwh, stored_per_kwh))
    homes.propose(np.arange(len(homes)), Signal.tariff(len(homes), buy_per_kwh, feed_in_per_kwh), _PASSES)
    homes.accept(np.ones(len(homes), bool))
    return Plan(homes.setpoints(), homes.current.p_kw, homes.current.q_kvar, {"energy": buy_per_kwh})
