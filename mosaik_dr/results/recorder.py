"""Gathers a run step by step, and hands each finished day to the folder, so that memory does not grow."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_dr.control.messages import Issue
from mosaik_dr.core.errors import RunError
from mosaik_dr.network.snapshot import Snapshot
from mosaik_dr.results.day import Day, HomesStep
from mosaik_dr.results.digest import BUSES, digests, join_buses
from mosaik_dr.results.figures import bills_table, days_table, summarise
from mosaik_dr.results.folder import Workspace
from mosaik_dr.results.provenance import describe, fingerprint
from mosaik_dr.results.reader import Results
from mosaik_dr.results.report.run import run_page
from mosaik_dr.results.violations import violations_table
from mosaik_dr.scenario.case import Case

Progress = Callable[[int, int], None]
"""Called with the steps that are done and the steps in all."""


class Recorder:
    """Without ``out`` it works in a temporary folder, and the results end up in memory alone."""

    def __init__(
        self,
        case: Case,
        job: str,
        out: str | Path | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self._case, self._progress, self._texts = case, progress, describe(case)
        self._temporary = tempfile.TemporaryDirectory(prefix="mosaik-dr-") if out is None else None
        folder = Path(self._temporary.name if self._temporary else str(out))
        self.workspace = Workspace(folder, fingerprint(job, case, self._texts), resume=resume, overwrite=overwrite)
        self._day = Day(case, len(self.workspace.days))
        self._results: Results | None = None

    @property
    def steps_done(self) -> int:
        if self.workspace.is_complete:
            return self._case.clock.steps
        return self._case.clock.day_start(self._day.number) + len(self._day.grid)

    def record(self, homes: HomesStep, grid: Snapshot, issue: Issue | None, checkpoint: Mapping[str, Any]) -> None:
        """``checkpoint`` is stored if this step ends a day."""
        day = self._day
        day.add(homes, grid, issue)
        if len(day.grid) == day.truth.steps:
            self.workspace.add_day(day.number, self._tables(day), checkpoint)
            self._day = Day(self._case, day.number + 1)
        if self._progress:
            self._progress(self.steps_done, self._case.clock.steps)

    def finish(self, extra: Mapping[str, Any] | None = None) -> Results:
        """Raises RunError unless the last step was reached."""
        if self._results is not None:
            return self._results
        workspace, clock = self.workspace, self._case.clock
        if self.steps_done < clock.steps:
            raise RunError(f"The simulation stopped after {self.steps_done} of {clock.steps} steps.")
        if not workspace.is_complete:
            bills = reduce(pd.DataFrame.add, (part.set_index("home") for part in workspace.read_days("bills")))
            summary = summarise(self._case, pd.concat(workspace.read_days("days"))) | dict(extra or {})
            buses = join_buses(workspace.read_days(BUSES))
            workspace.stage(summary, self._texts, {"bills": bills.reset_index(), BUSES: buses})
            workspace.publish(None if self._temporary else run_page(Results(workspace.staging)))
        self._results = Results(workspace.folder)
        if self._temporary:
            self._results.detach()
            self._temporary.cleanup()
        return self._results

    def _tables(self, day: Day) -> Iterator[tuple[str, pd.DataFrame]]:
        feeder, bills = day.feeder_table(), bills_table(day)
        yield from {"feeder": feeder, "bills": bills, "days": days_table(day, feeder, bills)}.items()
        yield "violations", violations_table(day)
        yield from digests(day)
        wanted = [name for name in ("buses", "homes", "devices") if getattr(self._case.scenario.output, name)]
        for name in ("plans", "prices", "convergence", *wanted):
            yield name, getattr(day, f"{name}_table")()
