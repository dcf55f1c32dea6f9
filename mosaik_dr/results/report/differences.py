"""A study's outcome in plain words. A difference counts only if its interval leaves out zero."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mosaik_dr.results.report.page import Finding
from mosaik_dr.results.report.words import ROUNDING, counted, quantity
from mosaik_dr.results.statistics import KEY_FIGURES, MORE_IS_BETTER

_MOST_FINDINGS = 12


def tone(row: Mapping[str, Any]) -> str:
    """Of a row of the statistics. Only the key figures have an undisputed better side."""
    rises, falls = row["difference_low"] > ROUNDING, row["difference_high"] < -ROUNDING
    if row["figure"] not in KEY_FIGURES or not (rises or falls):
        return "plain"
    return "good" if rises == (row["figure"] in MORE_IS_BETTER) else "bad"


def headline(statistics: pd.DataFrame, seeds: int) -> Finding:
    """Perfect foresight is no option that anyone has, so it never wins."""
    rows, cost = statistics[(statistics["figure"] == "total_cost") & ~statistics["foresight"]], quantity("total_cost")
    if rows.empty or not rows["seeds"].iloc[0]:
        return Finding("bad", "No run of the baseline finished, so there is nothing to compare with.")
    baseline = rows.iloc[0]
    if len(rows) == 1:
        words = (
            f"The total cost is {cost.show(baseline['mean'])} on average and {cost.show(baseline['worst'])} at worst"
        )
        return Finding("plain", f"{words}, over {counted(baseline['seeds'], 'seed')}.")
    if seeds == 1:
        return Finding("plain", "One seed cannot tell a real difference from chance. Run more seeds.")
    if cheaper := [row for row in rows.to_dict("records") if tone(row) == "good"]:
        best = min(cheaper, key=lambda row: row["difference"])
        interval = f"{cost.show(-best['difference_high'])} to {cost.show(-best['difference_low'])}"
        words = f"“{best['case']}” has the largest clear saving: it costs {cost.show(-best['difference'])} less"
        words += f" than the baseline (95% interval {interval})."
        if any(tone(row) == "bad" for row in statistics[statistics["case"] == best["case"]].to_dict("records")):
            return Finding("plain", f"{words} It is worse in other figures.")
        return Finding("good", words)
    if all(tone(row) == "bad" for row in rows[1:].to_dict("records")):
        return Finding("plain", f"The baseline, “{baseline['case']}”, has the lowest total cost.")
    return Finding("plain", "No case costs clearly less than the baseline.")


def findings(statistics: pd.DataFrame, failed: int) -> Iterator[Finding]:
    if failed:
        yield Finding("bad", f"{counted(failed, 'run')} failed. The statistics are of the others, and may be biased.")
    key = statistics[statistics["figure"].isin(KEY_FIGURES)]
    cases = [rows for _, rows in key[~key["baseline"] & (key["pairs"] > 1)].groupby("case", sort=False)]
    base = key[key["baseline"]].set_index("figure")["mean"]
    for rows in cases[:_MOST_FINDINGS]:
        yield _finding(rows.set_index("figure", drop=False), base)
    if len(cases) > _MOST_FINDINGS:
        yield Finding("plain", f"The table below has {counted(len(cases) - _MOST_FINDINGS, 'more case')}.")


def _finding(rows: pd.DataFrame, base: pd.Series) -> Finding:
    changes: dict[str, list[str]] = {"good": [], "bad": [], "plain": []}
    for row in (rows.loc[figure] for figure in KEY_FIGURES if figure in rows.index):
        changes[tone(row)].append(_change(row, base[row["figure"]]))
    sides = {"good": "better in", "bad": "worse in"}
    clauses = [f"{words} {', '.join(changes[side])}" for side, words in sides.items() if changes[side]]
    first, tones = rows.iloc[0], [side for side in sides if changes[side]]
    name = f"For scale only, “{first['case']}”" if first["foresight"] else f"“{first['case']}”"
    words = f"{name} is {'; and '.join(clauses) or 'not clearly different in any key figure'}."
    return Finding(tones[0] if len(tones) == 1 and not first["foresight"] else "plain", words)


def _change(row: pd.Series, base: float) -> str:
    named, share = quantity(row["figure"]), row["difference"] / abs(base) if base else float("inf")
    size = f"{share:+.{0 if abs(share) >= 0.1 else 1}%}".replace("-", "−")
    if named.unit == "pu" or abs(share) > 2:
        size = ("+" if row["difference"] > 0 else "") + named.amount(row["difference"])
    return f"{named.name if named.name[1].isupper() else named.name.lower()} ({size})"
