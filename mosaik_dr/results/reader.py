"""Results as users hold them."""

import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_dr.core.errors import InputError
from mosaik_dr.results.comparison import Comparison
from mosaik_dr.results.folder import is_study
from mosaik_dr.results.stores import FolderStore, MemoryStore
from mosaik_dr.results.study_folder import read_study


class _Table:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: "Results | None", owner: type) -> pd.DataFrame:
        return self if results is None else results._table(self._name)


class Results:
    """``summary`` is a dict, and each table a DataFrame that is read when first used."""

    feeder = _Table()
    buses = _Table()
    homes = _Table()
    devices = _Table()
    plans = _Table()
    prices = _Table()
    bills = _Table()
    violations = _Table()
    convergence = _Table()
    days = _Table()

    def __init__(self, store: FolderStore | MemoryStore) -> None:
        self._store, self._tables = store, dict[str, pd.DataFrame]()
        self.summary: dict[str, Any] = store.summary
        self.folder: Path | None = store.folder
        """None for results that are in memory alone."""

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self.summary[key]:.6g}" for key in ("total_cost", "peak_kw", "violation_minutes"))
        return f"<Results of {self.summary['method']}, seed {self.summary['seed']}: {figures}>"

    def figures(self) -> dict[str, Any]:
        """The report's charts as plotly figures, by name."""
        from mosaik_dr.results.report.chart import as_figures
        from mosaik_dr.results.report.run import run_charts

        return as_figures(run_charts(self))

    @cached_property
    def _scenario(self) -> dict[str, Any]:
        return tomllib.loads(self._store.text("scenario.toml"))

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            if not self._scenario["output"].get(name, True):
                raise InputError(f"The table '{name}' was left out. Run again with output.{name} = true.")
            self._tables[name] = self._store.table(name)
        return self._tables[name]


def load_results(folder: str | Path) -> Results | Comparison:
    """Open the folder of a finished ``run``, ``plan`` or ``compare``, and return what that function did."""
    folder = Path(folder)
    return Comparison(read_study(folder), folder) if is_study(folder) else Results(FolderStore(folder))
