"""The feeder as admittances in siemens. The last axis of each is the zero, positive and negative sequence."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from mosaik_dr.core.arrays import Bools, Complexes, Floats, Ints
from mosaik_dr.network.schema import Tables
from mosaik_dr.network.topology import Topology, is_live
from mosaik_dr.network.transformers import tapped_kv

TO_PHASES: Complexes = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
"""``sequences @ TO_PHASES`` gives the phases a, b and c."""
TO_SEQUENCES: Complexes = TO_PHASES.conj() / 3

_VOLTAGE_FACTOR = 1.1  # IEC 60909's c, by which pandapower turns short-circuit power into impedance


@dataclass(frozen=True)
class Branches:
    """Each is an ideal transformer at its from end, followed by a π section. Arrays are (branch, 3)."""

    ratio: Complexes
    series_s: Complexes
    from_s: Complexes
    to_s: Complexes

    def select(self, rows: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.vstack([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


@dataclass(frozen=True)
class Sources:
    """Each holds its node's positive sequence, and is an admittance to the other two, as in pandapower."""

    node: Ints
    voltage_pu: Complexes
    zero_s: Complexes
    negative_s: Complexes


@dataclass(frozen=True)
class Circuit:
    node_kv: Floats
    """(node,) Nominal voltage between phases."""
    ends: Ints
    """(branch, 2) The nodes of the branches that are closed at both ends."""
    branches: Branches
    is_transformer: Bools
    shunt_s: Complexes
    """(node, 3) Shunts, and branches that are open at their other end."""
    sources: Sources

    @cached_property
    def ends_at_source(self) -> csr_array:
        """(source, 2 × branch) Sums over the branch ends at each source's node."""
        ends = self.ends.ravel()
        at_node = csr_array((np.ones(len(ends)), (ends, np.arange(len(ends)))), (len(self.node_kv), len(ends)))
        return at_node[self.sources.node]


def build_circuit(tables: Tables, topology: Topology, f_hz: float) -> Circuit:
    node_kv = np.zeros(topology.node.max() + 1)
    node_kv[topology.node] = tables["bus"].loc[topology.buses, "vn_kv"]
    branches = _lines(tables["line"], f_hz) + _transformers(tables["trafo"])
    through = topology.through
    shunt_s = np.zeros((len(node_kv), 3), np.complex128)
    _add_shunts(shunt_s, tables["shunt"], topology)
    _add_open_branches(shunt_s, branches.select(~through), topology.branch_nodes[~through])
    return Circuit(
        node_kv=node_kv,
        ends=topology.branch_nodes[through],
        branches=branches.select(through),
        is_transformer=np.flatnonzero(through) >= len(tables["line"]),
        shunt_s=shunt_s,
        sources=_sources(tables["ext_grid"], topology, node_kv),
    )


def _sequences(zero: object, positive: object) -> Complexes:
    return np.array([zero, positive, positive], np.complex128).T


def _lines(line: pd.DataFrame, f_hz: float) -> Branches:
    length_km, parallel = line[["length_km"]].to_numpy(), line[["parallel"]].to_numpy()
    ohm_per_km = _sequences(
        line["r0_ohm_per_km"] + 1j * line["x0_ohm_per_km"], line["r_ohm_per_km"] + 1j * line["x_ohm_per_km"]
    )
    per_nf = 2j * np.pi * f_hz * 1e-9
    s_per_km = _sequences(per_nf * line["c0_nf_per_km"], per_nf * line["c_nf_per_km"] + 1e-6 * line["g_us_per_km"])
    end_s = s_per_km * length_km * parallel / 2
    return Branches(np.ones_like(end_s), parallel / (ohm_per_km * length_km), end_s, end_s)


def _transformers(trafo: pd.DataFrame) -> Branches:
    """The T equivalents of pandapower, per unit of the transformer's rating until the last lines."""
    leakage = _sequences(
        _impedance_pu(trafo["vk0_percent"], trafo["vkr0_percent"]),
        _impedance_pu(trafo["vk_percent"], trafo["vkr_percent"]),
    )
    high = leakage * _sequences(trafo["si0_hv_partial"], np.full(len(trafo), 0.5))
    low, core = leakage - high, _magnetising_pu(trafo)
    series = 1 / (high + low + high * low * core)
    from_end, to_end = series * low * core, series * high * core
    delta = (trafo["vector_group"] == "Dyn").to_numpy()
    to_end[delta, 0] += series[delta, 0]  # the delta winding closes the zero sequence on itself
    series[delta, 0] = from_end[delta, 0] = 0
    hv_kv, lv_kv = tapped_kv(trafo, "hv"), tapped_kv(trafo, "lv")
    shift = np.exp(1j * np.outer(np.radians(trafo["shift_degree"]), [1, 1, -1]))
    base_s = (trafo["sn_mva"] * trafo["parallel"] / lv_kv**2).to_numpy()[:, None]
    return Branches((hv_kv / lv_kv).to_numpy()[:, None] * shift, series * base_s, from_end * base_s, to_end * base_s)


def _impedance_pu(size_percent: pd.Series, real_percent: pd.Series) -> pd.Series:
    return (real_percent + 1j * np.sqrt((size_percent**2 - real_percent**2).clip(lower=0))) / 100


def _magnetising_pu(trafo: pd.DataFrame) -> Complexes:
    conductance = trafo["pfe_kw"] / 1000 / trafo["sn_mva"]
    susceptance = np.sqrt(((trafo["i0_percent"] / 100) ** 2 - conductance**2).clip(lower=0))
    direction = (trafo["mag0_rx"] + 1j) / np.hypot(trafo["mag0_rx"], 1)
    zero_pu = trafo["vk0_percent"] / 100 * trafo["mag0_percent"] / 100 * direction
    return _sequences(1 / zero_pu, conductance - 1j * susceptance)


def _add_shunts(shunt_s: Complexes, shunt: pd.DataFrame, topology: Topology) -> None:
    """A shunt's star point is earthed, as in pandapower."""
    shunt = shunt[is_live(shunt, topology.buses)]
    admittance_s = (shunt["p_mw"] - 1j * shunt["q_mvar"]) * shunt["step"] / shunt["vn_kv"] ** 2
    np.add.at(shunt_s, topology.node_of(shunt["bus"]), _sequences(admittance_s, admittance_s))


def _add_open_branches(shunt_s: Complexes, branches: Branches, nodes: Ints) -> None:
    """A branch that is open at one end still draws its charging or magnetising current at the other."""
    at_from = (branches.from_s + _in_series(branches.series_s, branches.to_s)) / np.abs(branches.ratio) ** 2
    at_to = branches.to_s + _in_series(branches.series_s, branches.from_s)
    for node, admittance_s in zip(nodes.T, (at_from, at_to), strict=True):
        np.add.at(shunt_s, node[node >= 0], admittance_s[node >= 0])


def _in_series(first_s: Complexes, second_s: Complexes) -> Complexes:
    return np.asarray(first_s * second_s / np.where(first_s + second_s == 0, 1, first_s + second_s))


def _sources(source: pd.DataFrame, topology: Topology, node_kv: Floats) -> Sources:
    source = source[is_live(source, topology.buses)]
    node = topology.node_of(source["bus"])
    x_ohm = _VOLTAGE_FACTOR * node_kv[node] ** 2 / source["s_sc_max_mva"] / np.hypot(source["rx_max"], 1)
    return Sources(
        node=node,
        voltage_pu=(source["vm_pu"] * np.exp(1j * np.radians(source["va_degree"]))).to_numpy(),
        zero_s=1 / (x_ohm * source["x0x_max"] * (source["r0x0_max"] + 1j)).to_numpy(),
        negative_s=1 / (x_ohm * (source["rx_max"] + 1j)).to_numpy(),
    )
