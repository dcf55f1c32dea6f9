"""The feeder from above, with each bus in the colour of its worst voltage."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_tree, depth_first_order

from mosaik_dr.core.arrays import Floats, Ints
from mosaik_dr.network.geo import coordinates
from mosaik_dr.results.digest import BUSES
from mosaik_dr.results.report.chart import GREY, INK, Trace, chart, numbers
from mosaik_dr.results.report.power import Charts
from mosaik_dr.results.report.source import Source

_MOST_BUSES, _MOST_BRANCHES = 4000, 15_000
_SCALE = [[0, "#b71c1c"], [0.3, "#f08c2e"], [0.6, "#e3cf57"], [1, "#2a9d8f"]]
"""From the limit to the best bus."""


def map_charts(source: Source) -> Charts:
    buses = source.whole(BUSES).set_index("bus")
    if buses["v_min_pu"].isna().all():
        return
    net = _tables(source.text("grid.json"))
    ends, fed = _branch_ends(net, buses.index), buses.index.get_indexer(net["ext_grid"]["bus"])
    points, fed, note = coordinates(net["bus"].loc[buses.index, "geo"]), fed[fed >= 0], ""
    is_schematic = not np.isfinite(points).all() or not np.ptp(points, axis=0).any()
    if is_schematic:
        points, note = tree_layout(len(buses), ends, fed), "Schematic, as the feeder does not locate every bus. "
    if len(buses) > _MOST_BUSES:
        note += f"The worst {_MOST_BUSES:,} of {len(buses):,} buses are marked. "
    points = points - points.min(axis=0)
    for name, key, sign in (("lowest", "v_min_pu", 1), ("highest", "v_max_pu", -1)):
        limit = source.scenario["grid"][key]
        traces = [_branches(points, ends), _buses(points, buses[key], limit, sign), _sources(points[fed])]
        axes = {
            "xaxis": {"visible": False},
            "yaxis": {"visible": False} | ({} if is_schematic else {"scaleanchor": "x"}),
        }
        title, hint = (
            f"{name.capitalize()} voltage at each bus",
            f"{note}Over all phases and steps; the limit is {limit:g} pu.",
        )
        yield f"map_{name}", chart(title, traces, "", "", hint, height=420, hovermode="closest", **axes)


def tree_layout(count: int, ends: Ints, roots: Ints) -> Floats:
    """(bus, 2) To the right with each branch from the source, and a row for each end of the tree."""
    edges = np.vstack([ends, np.column_stack([np.full(len(roots), count), roots])])  # one more node joins the sources
    graph = csr_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), (count + 1, count + 1))
    order, parents = depth_first_order(breadth_first_tree(graph, count, directed=False), count)
    points, row = np.zeros((count + 1, 2)), 0
    for last, bus in pairwise(order):
        row += parents[bus] != last
        points[bus] = points[parents[bus], 0] + 1, -row
    return points[:count]


def _tables(net_json: str) -> dict[str, pd.DataFrame]:
    stored = json.loads(net_json)["_object"].items()
    return {name: pd.DataFrame(**json.loads(table["_object"])) for name, table in stored if isinstance(table, dict)}


def _branch_ends(net: dict[str, pd.DataFrame], buses: pd.Index) -> Ints:
    """(branch, 2) Positions in ``buses``, of what is in service and not switched open."""
    switch = net.get("switch", pd.DataFrame(columns=["bus", "element", "et", "closed"]))
    closed = switch["closed"].astype(bool)
    pairs = [switch.loc[closed & (switch["et"] == "b"), ["bus", "element"]].to_numpy(np.int64)]
    for name, columns in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        if (table := net.get(name)) is not None:
            opened = table.index.isin(switch.loc[~closed & (switch["et"] == name[0]), "element"])
            pairs.append(table.loc[table["in_service"] & ~opened, columns].to_numpy(np.int64))
    ends = buses.get_indexer(np.concatenate(pairs).ravel()).reshape(-1, 2)
    return np.asarray(ends[(ends >= 0).all(axis=1)])


def _at(points: Floats) -> Trace:
    return {"type": "scatter", "x": numbers(points[:, 0], 5), "y": numbers(points[:, 1], 5), "showlegend": False}


def _branches(points: Floats, ends: Ints) -> Trace:
    """Of too many, the shortest are left out."""
    segments = points[ends]
    segments = segments[np.argsort(-np.hypot(*(segments[:, 0] - segments[:, 1]).T))[:_MOST_BRANCHES]]
    path = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    return _at(path) | {"mode": "lines", "line": {"color": GREY, "width": 1}, "hoverinfo": "skip"}


def _buses(points: Floats, vm_pu: pd.Series, limit: float, sign: int) -> Trace:
    """The worst is drawn last. ``sign`` is 1 where a higher voltage is the better one."""
    order = np.argsort(-sign * vm_pu.to_numpy())[-_MOST_BUSES:]
    best = sign * max((sign * vm_pu).max(), sign * limit + 0.01)
    marker = {
        "color": numbers(vm_pu.iloc[order], 5),
        "size": 6 if len(order) > 150 else 11,
        "colorscale": _SCALE,
        "reversescale": sign < 0,
        "cmin": min(limit, best),
        "cmax": max(limit, best),
        "colorbar": {"title": {"text": "Voltage (pu)", "side": "right"}, "thickness": 12, "outlinewidth": 0},
    }
    hover = {"customdata": vm_pu.index[order].tolist(), "hovertemplate": "Bus %{customdata}: %{marker.color} pu"}
    return _at(points[order]) | hover | {"mode": "markers", "marker": marker, "name": ""}


def _sources(points: Floats) -> Trace:
    marker = {"symbol": "square-open", "size": 14, "color": INK, "line": {"width": 2}}
    return _at(points) | {
        "mode": "markers",
        "marker": marker,
        "name": "Source",
        "showlegend": True,
        "hoverinfo": "name",
    }
