"""The report of a study."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mosaik_dr.results.comparison import Comparison
from mosaik_dr.results.report.chart import GREY, INK, Chart, Trace, chart, colour, faint, line, numbers, text
from mosaik_dr.results.report.differences import findings, headline, tone
from mosaik_dr.results.report.page import render
from mosaik_dr.results.report.words import quantity
from mosaik_dr.results.statistics import KEY_FIGURES

_MOST_DOTS, _MOST_LINES, _MOST_FAILURES = 100, 12, 50


def study_charts(comparison: Comparison) -> dict[str, Chart]:
    return {name: one for section in _sections(comparison).values() for name, one in section.items()}


def study_page(comparison: Comparison) -> str:
    study, statistics = comparison._study, comparison.statistics
    summaries = [run["summary"] for run in study["runs"] if "summary" in run]
    return render(
        "study.html",
        _sections(comparison),
        study=study,
        labels=comparison._labels,
        methods=list(dict.fromkeys(case["method"] for case in study["cases"])),
        headline=headline(statistics, len(study["seeds"])),
        findings=list(findings(statistics, len(comparison._failures))),
        rows={figure: rows.to_dict("records") for figure, rows in statistics.groupby("figure", sort=False)},
        key_figures=KEY_FIGURES if summaries else (),
        tone=tone,
        failures=comparison._failures[:_MOST_FAILURES],
        failed=len(comparison._failures),
        assumptions=list(dict.fromkeys(note for summary in summaries for note in summary["assumptions"])),
        versions=summaries[0]["versions"] if summaries else {},
    )


def _sections(comparison: Comparison) -> dict[str, dict[str, Chart]]:
    """A key figure that is the same in every run has nothing to show."""
    figures = comparison._figures
    varying = [key for key in KEY_FIGURES if key in figures and figures[key].nunique() > 1]
    return {
        "figures": {name: one for key in varying for name, one in _figure_charts(comparison, key)},
        "load": dict(_load_chart(comparison)),
    }


def _colours(comparison: Comparison) -> list[str]:
    cases = comparison._study["cases"]
    methods = list(dict.fromkeys(case["method"] for case in cases))
    return [GREY if case["foresight"] else colour(methods.index(case["method"])) for case in cases]


def _figure_charts(comparison: Comparison, key: str) -> Iterator[tuple[str, Chart]]:
    named, colours = quantity(key), _colours(comparison)
    rows = comparison.statistics[comparison.statistics["figure"] == key]
    labels = [text(label) for label in rows["case"]]
    layout: dict[str, Any] = {
        "height": 90 + 32 * len(rows),
        "margin": {"l": 12, "r": 12, "t": 12, "b": 44},
        "showlegend": False,
        "hovermode": "closest",
        "yaxis": {"type": "category", "categoryarray": labels, "range": [len(rows) - 0.5, -0.5], "dtick": 1},
    }
    dots = [
        _marks("One seed", seeds[key][:_MOST_DOTS], [label] * len(seeds[:_MOST_DOTS]), color=faint(color, 0.45), size=7)
        for seeds, label, color in zip(comparison._by_seed, labels, colours, strict=True)
    ]
    means = _marks("Mean", rows["mean"], labels, symbol="line-ns", size=16, line={"width": 2.5, "color": INK})
    yield key, chart(named.name, [*dots, means], str(named), "", **layout)
    if len(rows) > 1:
        widths = numbers(rows["difference_high"] - rows["difference"])
        symbols = ["diamond-open" if foresight else "circle" for foresight in rows["foresight"]]
        marks = _marks("Difference", rows["difference"], labels, color=colours, size=9, symbol=symbols)
        marks["error_x"] = {"array": widths, "color": INK, "thickness": 1.2}
        layout["xaxis"] = {"zerolinecolor": INK}
        x = str(named._replace(name="Difference"))
        yield f"{key}_difference", chart(f"{named.name}, against the baseline", [marks], x, "", **layout)


def _marks(name: str, x: pd.Series, y: list[str], **marker: Any) -> Trace:
    return {"type": "scatter", "mode": "markers", "name": name, "x": numbers(x), "y": y, "marker": marker}


def _load_chart(comparison: Comparison) -> Iterator[tuple[str, Chart]]:
    study, traces = comparison._study, []
    for number, (case, label) in enumerate(zip(study["cases"], comparison._labels, strict=True)):
        points = [point for run in study["runs"] if run["case"] == number for point in run.get("load_kw", [])]
        if points:
            load_kw = pd.DataFrame(points).groupby(0)[1].mean()
            dash = "dot" if case["foresight"] else "solid" if number < 8 else "dash"
            trace = line(label, load_kw, GREY if case["foresight"] else colour(number), shape="linear", dash=dash)
            traces.append(trace | {"visible": True if number < _MOST_LINES else "legendonly"})
    if traces:
        note, axis = "The mean over all days and seeds.", {"dtick": 3, "range": [0, 24]}
        yield (
            "load",
            chart("Feeder load over the day", traces, "Local time (h)", "Power (kW)", note, xaxis=axis, height=400),
        )
