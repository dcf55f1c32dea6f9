"""A study as users hold it."""

from functools import cached_property
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import pandas as pd

from mosaik_dr.results.statistics import figures_of, paired_statistics

REPLAN = "control.replan_minutes"


class CaseRecord(TypedDict):
    """One method with one value of each swept key. The first case of a study is its baseline."""

    method: str
    settings: dict[str, Any]
    foresight: bool


class RunRecord(TypedDict):
    """A finished run has ``summary`` and ``load_kw``; a failed one has ``error``."""

    case: int
    seed: int
    summary: NotRequired[dict[str, Any]]
    load_kw: NotRequired[list[tuple[float, float]]]
    """The mean load at each local hour of the day."""
    error: NotRequired[str]


class StudyRecord(TypedDict):
    """The content of ``study.json``, from which every other file of a study follows."""

    format: int
    fingerprint: str
    scenario: str
    seeds: list[int]
    cases: list[CaseRecord]
    runs: list[RunRecord]


class Comparison:
    """``runs``, ``foresight`` and ``statistics`` are DataFrames, as in the CSV files of those names."""

    def __init__(self, study: StudyRecord, folder: Path | None) -> None:
        self._study = study
        self.folder = folder.resolve() if folder else None
        """None for a study that is in memory alone."""

    def __repr__(self) -> str:
        cases, seeds = len(self._study["cases"]), len(self._study["seeds"])
        return f"<Comparison of {cases} cases over {seeds} seeds; failed runs: {len(self._failures)}>"

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each method, combination of swept values and seed."""
        return self._rows(foresight=False)

    @cached_property
    def foresight(self) -> pd.DataFrame:
        """The perfect-foresight runs beside a sweep of the re-planning interval; otherwise empty."""
        return self._rows(foresight=True)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A row for each case and figure. A perfect-foresight case has no value of the re-planning interval."""
        rows = []
        for number, case in enumerate(self._study["cases"]):
            head = {"case": self._labels[number], "method": case["method"], **case["settings"]}
            head |= {REPLAN: None} if case["foresight"] else {}
            head |= {"foresight": case["foresight"], "baseline": number == 0}
            figures = paired_statistics(self._by_seed[number], self._by_seed[0])
            rows += [head | row for row in figures.to_dict("records")]
        table = pd.DataFrame(rows, columns=[*head, *figures]).astype({"foresight": bool, "baseline": bool})
        return table.astype({REPLAN: "Int64"}) if table["foresight"].any() else table

    def figures(self) -> dict[str, Any]:
        """The report's charts as plotly figures, by name."""
        from mosaik_dr.results.report.chart import as_figures
        from mosaik_dr.results.report.study import study_charts

        return as_figures(study_charts(self))

    @cached_property
    def _labels(self) -> list[str]:
        """Each case is named by what sets it apart from the others."""
        cases = self._study["cases"]
        named = len({case["method"] for case in cases}) > 1 or not cases[0]["settings"]
        return [
            ", ".join(
                [case["method"]] * named + [_words(*item, case["foresight"]) for item in case["settings"].items()]
            )
            for case in cases
        ]

    @cached_property
    def _failures(self) -> list[str]:
        runs = (run for run in self._study["runs"] if "error" in run)
        return [f"{self._labels[run['case']]}, seed {run['seed']}: {run['error']}" for run in runs]

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """(run, figure)"""
        return pd.DataFrame([figures_of(run.get("summary", {})) for run in self._study["runs"]]).apply(pd.to_numeric)

    @cached_property
    def _by_seed(self) -> list[pd.DataFrame]:
        """For each case, (seed, figure)."""
        index = pd.MultiIndex.from_tuples([(run["case"], run["seed"]) for run in self._study["runs"]])
        table = self._figures.set_axis(index).astype(float)
        return [table.loc[number] for number in range(len(self._study["cases"]))]

    def _rows(self, foresight: bool) -> pd.DataFrame:
        runs = self._study["runs"]
        cases = [self._study["cases"][run["case"]] for run in runs]
        heads = [
            {"method": case["method"], **case["settings"], "seed": run["seed"]}
            | {"status": "failed" if "error" in run else "complete"}
            for case, run in zip(cases, runs, strict=True)
        ]
        table = pd.DataFrame(heads).join(self._figures).assign(error=[run.get("error") for run in runs])
        return table[[case["foresight"] == foresight for case in cases]].reset_index(drop=True)


def _words(key: str, value: Any, foresight: bool) -> str:
    if key != REPLAN or not isinstance(value, int):
        return f"{key} = {value}"
    return "perfect foresight" if foresight else f"re-plan every {value} min" if value else "day-ahead only"
