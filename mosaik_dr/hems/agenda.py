"""The homes' private side: every device's task and schedule."""

from dataclasses import dataclass

import numpy as np

from mosaik_dr.core.arrays import Bools, Floats, Ints
from mosaik_dr.devices.tasks import Schedule, Task
from mosaik_dr.hems.messages import Response


@dataclass(frozen=True)
class Entry:
    """The schedules of one device name. Row i is row ``rows[i]`` of the task, in home ``home[i]`` of the agenda."""

    name: str
    task: Task
    rows: Ints
    home: Ints
    kvar_per_kw: Floats
    schedule: Schedule
    origin: Ints
    """In a draft, the rows of the entry that it was copied from."""


@dataclass(frozen=True)
class Agenda:
    """The schedules of some homes, and their totals, which include what is not scheduled."""

    entries: list[Entry]
    totals: Response
    hours: Floats

    def draft(self, homes: Ints) -> "Agenda":
        """A copy of these homes' part, to be changed freely."""
        position = np.full(len(self.totals.own_cost), -1)
        position[homes] = np.arange(len(homes))
        entries = []
        for entry in self.entries:
            rows = np.flatnonzero(position[entry.home] >= 0)
            if len(rows):
                schedule = Schedule(*(part[rows] for part in entry.schedule))
                home = position[entry.home[rows]]
                entries.append(
                    Entry(
                        entry.name,
                        entry.task,
                        entry.rows[rows],
                        home,
                        entry.kvar_per_kw[rows],
                        schedule,
                        rows,
                    )
                )
        return Agenda(entries, Response(*(part[homes] for part in self.totals)), self.hours)

    def adopt(self, homes: Ints, draft: "Agenda", accepted: Bools) -> None:
        """Take over the accepted homes of a draft of ``homes``."""
        mine = {entry.name: entry for entry in self.entries}
        for entry in draft.entries:
            taken = accepted[entry.home]
            for part, drafted in zip(mine[entry.name].schedule, entry.schedule, strict=True):
                part[entry.origin[taken]] = drafted[taken]
        for total, drafted in zip(self.totals, draft.totals, strict=True):
            total[homes[accepted]] = drafted[accepted]

    def reschedule(self, entry: Entry, schedule: Schedule, chosen: Bools | slice = slice(None)) -> None:
        """Give the chosen rows of one of this agenda's entries their new schedule."""
        home = entry.home[chosen]
        change_kw = (schedule.p_kw - entry.schedule.p_kw)[chosen]
        self.totals.p_kw[home] += change_kw
        self.totals.q_kvar[home] += change_kw * entry.kvar_per_kw[chosen, None]
        self.totals.own_cost[home] += (schedule.own_cost - entry.schedule.own_cost)[chosen]
        for part, new in zip(entry.schedule, schedule, strict=True):
            part[chosen] = new[chosen]
