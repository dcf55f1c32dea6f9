"""The fast solver: one device at a time answers to the cost that it adds to the rest of its home."""

import numpy as np

from mosaik_dr.devices.tasks import Curve
from mosaik_dr.devices.tasks.curtailment import CurtailmentTask
from mosaik_dr.hems.agenda import Agenda, Entry
from mosaik_dr.hems.messages import Signal


def improve(agenda: Agenda, signal: Signal, passes: int, least_gain: float) -> None:
    """A device keeps its schedule unless another gains more than ``least_gain``, so that plans do not wander.

    Curtailment is not a step of the descent, where it would hide free energy from the other devices. They see
    the cost that remains after the best curtailment, and that is chosen last.
    """
    curtailing = [entry for entry in agenda.entries if isinstance(entry.task, CurtailmentTask)]
    others = [entry for entry in agenda.entries if not isinstance(entry.task, CurtailmentTask)]
    free_kw = np.zeros_like(agenda.totals.p_kw)
    for entry in curtailing:
        full, least = (entry.task.follow(entry.rows, np.full_like(entry.schedule.p_kw, kw)) for kw in (np.nan, 0))
        agenda.reschedule(entry, full)
        free_kw[entry.home] += least.p_kw - full.p_kw
    may_curtail = bool(((signal.curve.price_per_kwh[..., 0] < 0) & (free_kw > 0)).any())
    remaining = Signal(signal.curve.with_disposal(free_kw), signal.price_per_kvarh) if may_curtail else signal
    for _ in range(passes):
        changed = [_improve_device(agenda, entry, remaining, least_gain) for entry in others]
        if not any(changed):
            break
    for entry in curtailing if may_curtail else []:
        agenda.reschedule(entry, entry.task.solve(entry.rows, _curve_seen_by(entry, agenda, signal)))


def _improve_device(agenda: Agenda, entry: Entry, signal: Signal, least_gain: float) -> bool:
    curve, old = _curve_seen_by(entry, agenda, signal), entry.schedule
    new = entry.task.solve(entry.rows, curve)
    gain = curve.cost(old.p_kw, agenda.hours) + old.own_cost - curve.cost(new.p_kw, agenda.hours) - new.own_cost
    better = gain > least_gain
    if changed := bool(better.any()):
        agenda.reschedule(entry, new, better)
    return changed


def _curve_seen_by(entry: Entry, agenda: Agenda, signal: Signal) -> Curve:
    rest_kw = agenda.totals.p_kw[entry.home] - entry.schedule.p_kw
    reactive_per_kwh = signal.price_per_kvarh[entry.home] * entry.kvar_per_kw[:, None]
    return signal.curve.beside(entry.home, rest_kw, reactive_per_kwh)
