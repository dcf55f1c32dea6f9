"""Writes this folder's tables from two of pandapower's nets: python grid/town/build.py"""

import json
from itertools import cycle
from pathlib import Path

import numpy as np
import pandapower.networks
import pandapower.topology
import pandas as pd

STATIONS = 98  # seven times Schutterwald's 14
COLUMNS = {
    "bus": "vn_kv x y in_service",
    "ext_grid": "bus vm_pu va_degree in_service",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km max_i_ka df parallel in_service",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree tap_side "
    "tap_neutral tap_step_percent tap_pos tap_changer_type df parallel in_service",
    "load": "bus p_mw q_mvar scaling in_service",
}


def plain(net):
    """The tables, with coordinates as columns and without the lines that a switch has opened."""
    net.line = net.line.drop(net.switch.query("et == 'l' and not closed")["element"])
    net.switch = net.switch.iloc[:0]
    net.bus[["x", "y"]] = [json.loads(text)["coordinates"] for text in net.bus["geo"]]
    return {name: net[name][columns.split()] for name, columns in COLUMNS.items()}


def streets():
    """Each of Schutterwald's transformers, with all that it feeds."""
    net = pandapower.networks.lv_schutterwald()
    tables, graph = plain(net), pandapower.topology.create_nxgraph(net, include_trafos=False)
    for index, lv_bus in tables["trafo"]["lv_bus"].items():
        buses = sorted(pandapower.topology.connected_component(graph, lv_bus))
        yield {
            "bus": tables["bus"].loc[buses],
            "line": tables["line"][tables["line"]["from_bus"].isin(buses)],
            "trafo": tables["trafo"].loc[[index]].assign(tap_pos=0),
            "load": tables["load"][tables["load"]["bus"].isin(buses)],
        }


def moved(street, first_bus, station):
    """A copy with its buses numbered from ``first_bus``, whose transformer stands at a medium-voltage bus."""
    bus, lv_bus = street["bus"], street["trafo"]["lv_bus"].item()
    number = pd.Series(first_bus + np.arange(len(bus)), bus.index)
    copy = {"bus": bus.assign(**{at: bus[at] - bus.at[lv_bus, at] + station[at] for at in "xy"}).set_index(number)}
    for name, columns in {"line": ["from_bus", "to_bus"], "trafo": ["lv_bus"], "load": ["bus"]}.items():
        copy[name] = street[name].assign(**{column: street[name][column].map(number) for column in columns})
    copy["trafo"]["hv_bus"] = station.name
    return copy


def town(stations=STATIONS):
    """The tables. The stations are spread evenly over Oberrhein's load points, and replace its loads."""
    medium = plain(pandapower.networks.mv_oberrhein())
    points = np.unique(medium.pop("load")["bus"])
    parts, first_bus = [medium], medium["bus"].index.max() + 1
    for at, street in zip(points[np.arange(stations) * len(points) // stations], cycle(streets())):
        parts.append(moved(street, first_bus, medium["bus"].loc[at]))
        first_bus += len(street["bus"])
    return {
        name: pd.concat([part[name] for part in parts if name in part], ignore_index=name != "bus") for name in COLUMNS
    }


if __name__ == "__main__":
    for name, table in town().items():
        path = Path(__file__).with_name(f"{name}.csv.gz")
        table.round(6).to_csv(path, index_label="index", compression={"method": "gzip", "mtime": 0})
