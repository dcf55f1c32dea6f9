"""Results as users hold them."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mosaik_dr.core.errors import InputError
from mosaik_dr.results.comparison import Comparison
from mosaik_dr.results.folder import (
    DIGESTS,
    FORMAT,
    OTHER_FILES,
    SUMMARY,
    TABLES,
    is_study,
    is_unfinished,
    read_summary,
)
from mosaik_dr.results.study_folder import read_study

_PIECE_ROWS = 100_000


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

    def __init__(self, folder: Path) -> None:
        summary = read_summary(folder)
        if summary is None or summary["status"] != "complete":
            if is_unfinished(folder):
                raise InputError(f"{folder}: the run is not finished. Run it again with --resume.")
            raise InputError(f"{folder}: has no readable {SUMMARY} of a finished run. Name the folder given as --out.")
        if summary["format"] != FORMAT:
            raise InputError(
                f"{folder}: has format {summary['format']}, and this version reads {FORMAT}. Upgrade mosaik-dr."
            )
        self.summary: dict[str, Any] = summary
        self.folder: Path | None = folder.resolve()
        """None for results that are in memory alone."""
        self._tables: dict[str, pd.DataFrame] = {}
        self._texts: dict[str, str] = {}

    def __repr__(self) -> str:
        figures = ", ".join(f"{key}={self.summary[key]:.6g}" for key in ("total_cost", "peak_kw", "violation_minutes"))
        return f"<Results of {self.summary['method']}, seed {self.summary['seed']}: {figures}>"

    def figures(self) -> dict[str, Any]:
        """The report's charts as plotly figures, by name."""
        from mosaik_dr.results.report.chart import as_figures
        from mosaik_dr.results.report.run import run_charts

        return as_figures(run_charts(self))

    def detach(self) -> None:
        """Read everything, after which the folder may go."""
        if self.folder is not None:
            self._tables |= {n: self._table(n) for n in TABLES + DIGESTS if (self.folder / f"{n}.parquet").exists()}
            self._texts |= {n: self._text(n) for n in OTHER_FILES if (self.folder / n).exists()}
            self.folder = None

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            if not tomllib.loads(self._text("scenario.toml"))["output"].get(name, True):
                raise InputError(f"The table '{name}' was left out. Run again with output.{name} = true.")
            with self._parquet(name) as path:
                self._tables[name] = pd.read_parquet(path)
        return self._tables[name]

    def _pieces(self, name: str) -> Iterator[pd.DataFrame]:
        """A table in one piece or more, none of which is kept."""
        if self.folder is None:
            yield self._tables[name]
            return
        with self._parquet(name) as path, pq.ParquetFile(path) as file:
            batches = file.iter_batches(_PIECE_ROWS) if file.metadata.num_rows else [file.read()]
            yield from (batch.to_pandas() for batch in batches)

    @contextmanager
    def _parquet(self, name: str) -> Iterator[Path]:
        path = self._path(f"{name}.parquet")
        try:
            yield path
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path}: is damaged ({error}). Run the scenario again.") from None

    def _text(self, name: str) -> str:
        if name not in self._texts:
            self._texts[name] = self._path(name).read_text(encoding="utf-8")
        return self._texts[name]

    def _path(self, name: str) -> Path:
        if self.folder is None or not (self.folder / name).is_file():
            raise InputError(f"{self.folder}: {name} is missing. Run the scenario again.")
        if (read_summary(self.folder) or {}).get("fingerprint") != self.summary.get("fingerprint"):
            raise InputError(f"{self.folder}: now holds other results. Load it again.")
        return self.folder / name


def load_results(folder: str | Path) -> Results | Comparison:
    """Open the folder of a finished ``run``, ``plan`` or ``compare``, and return what that function did."""
    folder = Path(folder)
    return Comparison(read_study(folder), folder) if is_study(folder) else Results(folder)
