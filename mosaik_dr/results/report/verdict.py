"""A run's outcome in plain words, and the worst of each kind of violation."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mosaik_dr.results.report.page import Finding
from mosaik_dr.results.report.source import Source
from mosaik_dr.results.report.words import counted, quantity

_NETWORK = {
    "voltage_low": "Voltage fell to",
    "voltage_high": "Voltage rose to",
    "unbalance": "Unbalance reached",
    "phase_difference": "The difference in load reached",
    "line_loading": "Line loading reached",
    "transformer_loading": "Transformer loading reached",
}


def worst_violations(source: Source) -> list[dict[str, Any]]:
    """For each kind its worst row, with ``rows``, ``first`` and ``last`` over all of that kind."""

    def condense(table: pd.DataFrame) -> pd.DataFrame:
        totals = table.groupby("kind").agg({"rows": "sum", "first": "min", "last": "max"})
        worst = table.sort_values("excess", ascending=False, kind="stable").drop_duplicates("kind")
        return worst.drop(columns=totals.columns).join(totals, on="kind")

    pieces = (piece.assign(rows=1, first=piece["time"], last=piece["time"]) for piece in source.pieces("violations"))
    table = condense(pd.concat(map(condense, pieces))).sort_values("kind")
    table = table.assign(**{name: source.stamps(table[name]).to_numpy() for name in ("time", "first", "last")})
    return list(table.to_dict("records"))


def headline(summary: Mapping[str, Any]) -> Finding:
    minutes = summary["violation_minutes"]
    network = (
        f"Network limits were broken for {counted(minutes, 'minute')}" if minutes else "The network kept its limits"
    )
    missed = {
        "some homes left their comfort band": summary["comfort_violation_kh"],
        "some EVs left short of charge": summary["ev_shortfall_kwh"],
        "the contracted limit was exceeded": summary["import_excess_kwh"],
        "some plans failed": summary["failed_plans"],
    }
    faults = [words for words, size in missed.items() if size]
    if not faults:
        return Finding(
            "bad" if minutes else "good", f"{network}{';' if minutes else ', and'} every home kept its comfort."
        )
    listed = " and ".join(filter(None, [", ".join(faults[:-1]), faults[-1]]))
    return Finding("bad" if minutes else "plain", f"{network}{';' if minutes else ', but'} {listed}.")


def findings(summary: Mapping[str, Any], violations: list[dict[str, Any]]) -> Iterator[Finding]:
    s = {key: quantity(key).amount(value) for key, value in summary.items() if isinstance(value, int | float)}
    for row in violations:
        if row["kind"] in _NETWORK:
            named = quantity({"pu": "v_pu", "kW": "p_kw"}.get(row["unit"], "_percent"))
            value, limit = named.amount(row["value"]), named.amount(row["limit"])
            yield Finding(
                "bad", f"{_NETWORK[row['kind']]} {value} at {row['place']} on {row['time']}; the limit is {limit}."
            )
    if unsolved := summary["unsolved_steps"]:
        words = f"The power flow had no solution in {counted(unsolved, 'step')}"
        yield Finding("bad", f"{words}, which voltages, loading and losses leave out.")
    if not summary["violation_minutes"]:
        yield Finding(
            "good",
            f"Voltage stayed between {s['v_min_pu']} and {s['v_max_pu']}, unbalance within "
            f"{s['unbalance_percent']} and loading within {s['loading_percent']}.",
        )
    for key, words in {
        "import_excess_kwh": f"The feeder drew {{}} above its contracted limit, for a charge of {s['peak_charge']}.",
        "comfort_violation_kh": "Rooms and hot water were outside their bands by {}, summed over all homes.",
        "ev_shortfall_kwh": "EVs left with {} less than they needed, in all.",
        "failed_plans": "Plans that failed, leaving the last one in force: {}.",
    }.items():
        if summary[key]:
            yield Finding("bad", words.format(s[key]))
    yield Finding(
        "plain",
        f"The total cost was {s['total_cost']}, of which energy {s['energy_cost']}. The feeder drew "
        f"{s['energy_kwh']} net and strayed from its day-ahead commitment by {s['imbalance_kwh']}.",
    )
