"""Charts of how the plans converged, on the day with the highest load."""

from mosaik_dr.results.report.chart import BLUE, ORANGE, chart, line
from mosaik_dr.results.report.power import Charts
from mosaik_dr.results.report.source import Source
from mosaik_dr.results.report.words import quantity


def convergence_charts(source: Source) -> Charts:
    table = source.on_peak_day("convergence", "issued")
    rounds = table.groupby("issued")["round"].max()
    if rounds.empty:
        return
    first, stamp = table[table["issued"] == rounds.index[0]], source.stamps(rounds.index)[0]
    for measure, rows in first.groupby("measure", sort=False):
        named, values = quantity(measure), rows.set_index("round")["value"]
        trace = line(named.name, values, ORANGE, shape="linear") | {"mode": "lines+markers"}
        spans_decades = values.min() > 0 and values.max() > 1000 * values.min()
        axes = {"xaxis": {"dtick": max(1, len(values) // 8)}, "yaxis": {"type": "log" if spans_decades else "linear"}}
        title, note = f"{named.name} by round", f"The plan of {stamp}."
        yield f"convergence_{measure}", chart(title, [trace], "Round", str(named), note, **axes)
    if len(rounds) > 1:
        bar = {"type": "bar", "name": "Rounds", "marker": {"color": BLUE}}
        bar |= {"x": source.stamps(rounds.index).tolist(), "y": rounds.tolist()}
        yield "rounds", chart("Rounds of each plan", [bar], source.time_axis, "Rounds (count)")
