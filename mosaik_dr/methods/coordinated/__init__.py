"""Homes answer in staggered batches to prices per bus and phase.

The operator quotes each home of a batch what any change of its power would add to the cost of supply, of losses
and of the network's limits. The homes answer together; the operator then goes through the answers and accepts
each that still lowers the total, given those accepted before it. So the total falls with every accepted answer,
and on/off devices cannot all rush into the same cheap slot.
"""

import numpy as np

from mosaik_dr.core.arrays import Table
from mosaik_dr.hems import Households
from mosaik_dr.methods.base import Plan, Problem
from mosaik_dr.methods.coordinated.operator import Operator

_DAY_AHEAD_SWEEPS = 15
_REPLAN_SWEEPS = 2
_SETTLED_KWH_PER_HOME = 0.02  # a sweep that gains less than the typical price of this much energy is the last


def plan(problem: Problem) -> Plan:
    terms = problem.operator_terms
    homes = problem.households(terms, problem.options.coordinated.reserve_share * problem.is_day_ahead)
    operator = Operator(problem.network, _averse_supply(problem), terms, homes, problem.memory)
    settled_gain = _SETTLED_KWH_PER_HOME * terms.typical_per_kwh * len(homes)
    rounds, converged = [], False
    operator.observe(homes.current)
    for _ in range(_DAY_AHEAD_SWEEPS if problem.is_day_ahead else _REPLAN_SWEEPS):
        gain = _sweep(homes, operator, problem.generator)
        operator.observe(homes.current)
        operator.update_multipliers()
        rounds.append({"objective": operator.cost(homes.current), "excess_kw": operator.excess_kw()})
        if converged := gain < settled_gain:
            break
    p_kw, q_kvar, _ = homes.current
    return Plan(homes.setpoints(), p_kw, q_kvar, operator.prices(), rounds, converged, operator.memory())


def _averse_supply(problem: Problem) -> Table:
    """Wider real-time spreads, so that the feeder keeps to the schedule that it bought rather than trade on it."""
    supply = problem.supply.copy()
    if problem.market.settings.commitment == "schedule":
        extra_per_kwh = problem.options.coordinated.imbalance_aversion * problem.operator_terms.typical_per_kwh
        supply["buy_per_kwh"] += extra_per_kwh
        supply["sell_per_kwh"] -= extra_per_kwh
    return supply


def _sweep(homes: Households, operator: Operator, generator: np.random.Generator) -> float:
    """Let every home answer once, in random batches. Returns the gain."""
    batches = min(len(homes), int(np.ceil(np.sqrt(2 * len(homes)))))
    total = 0.0
    for batch in np.array_split(generator.permutation(len(homes)), batches):
        answers = homes.propose(batch, operator.quote(batch, homes.current))
        gains = operator.weigh(batch, homes.current, answers)
        homes.accept(gains > 0)
        total += float(gains.sum())
    return total
