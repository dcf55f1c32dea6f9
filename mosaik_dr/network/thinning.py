"""A smaller circuit with the same voltages, without the nodes at which current only passes or ends.

Most nodes of a surveyed feeder are bends and joints of its cables. Kron's reduction removes them exactly.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from mosaik_dr.core.arrays import Bools, Complexes, Ints
from mosaik_dr.network.admittance import by_sequence
from mosaik_dr.network.circuit import TO_PHASES, TO_SEQUENCES, Branches, Circuit

Links = dict[int, dict[int, Complexes]]
"""From a node to each of its neighbours, a value for each sequence."""


@dataclass(frozen=True)
class Thinned:
    circuit: Circuit
    kept: Bools
    """(node of the whole circuit,)"""
    _spread: Any

    def all_voltages_pu(self, kept_pu: Complexes) -> Complexes:
        """(kept node, 3) to (node of the whole circuit, 3)."""
        return np.asarray((self._spread @ (kept_pu @ TO_SEQUENCES).ravel()).reshape(-1, 3) @ TO_PHASES)


def thin(circuit: Circuit, loaded: Ints) -> Thinned:
    """It holds while power is drawn at the ``loaded`` nodes only."""
    plain, needed = _plain_lines(circuit), np.asarray(circuit.shunt_s.any(axis=1))
    needed[np.concatenate([loaded, circuit.sources.node, circuit.ends[~plain].ravel()])] = True
    lines: Links = defaultdict(dict)
    for (a, b), series_s in zip(circuit.ends[plain].tolist(), circuit.branches.series_s[plain], strict=True):
        _join(lines, a, b, series_s)
    shares = _eliminate(lines, needed)

    kept = np.ones_like(needed)
    kept[list(shares)] = False
    ends, series_s = _listed({a: {b: s for b, s in near.items() if a < b} for a, near in lines.items()})
    none, position = np.zeros_like(series_s), np.cumsum(kept) - 1
    thinned = Circuit(
        node_kv=circuit.node_kv[kept],
        ends=position[np.vstack([ends, circuit.ends[~plain]])],
        branches=Branches(none + 1, series_s, none, none) + circuit.branches.select(~plain),
        is_transformer=np.concatenate([np.zeros(len(ends), bool), circuit.is_transformer[~plain]]),
        shunt_s=circuit.shunt_s[kept],
        sources=replace(circuit.sources, node=position[circuit.sources.node]),
    )
    return Thinned(thinned, kept, _spread(shares, kept))


def _plain_lines(circuit: Circuit) -> Bools:
    """Those with a series impedance alone. None is capacitive, so no two cancel."""
    branches, (a, b) = circuit.branches, circuit.ends.T
    special = ((branches.from_s != 0) | (branches.to_s != 0) | (branches.series_s.imag > 0)).any(axis=1)
    return np.asarray(~special & ~circuit.is_transformer & (a != b) & (circuit.node_kv[a] == circuit.node_kv[b]))


def _join(lines: Links, a: int, b: int, series_s: Complexes) -> None:
    lines[a][b] = lines[b][a] = lines[a].get(b, 0) + series_s


def _eliminate(lines: Links, needed: Bools) -> Links:
    """Take dead ends and bends out of ``lines``. Returns the share of each neighbour's voltage in theirs."""
    shares: Links = {}
    waiting = list(lines)
    while waiting:
        node = waiting.pop()
        if needed[node] or node in shares or len(lines[node]) > 2:
            continue
        near = lines.pop(node)
        total_s = sum(near.values())
        shares[node] = {other: series_s / total_s for other, series_s in near.items()}
        for other in near:
            del lines[other][node]
        if len(near) == 2:
            a, b = near
            _join(lines, a, b, near[a] * shares[node][b])
        waiting += near
    return shares


def _listed(links: Links) -> tuple[Ints, Complexes]:
    ends = [(a, b) for a, near in links.items() for b in near]
    return np.array(ends, np.int64).reshape(-1, 2), np.array([links[a][b] for a, b in ends], complex).reshape(-1, 3)


def _spread(shares: Links, kept: Bools) -> Any:
    """Sparse (3 × node + sequence, the same of kept nodes). Each squaring looks twice as many eliminations ahead."""
    (ends, values), stays = _listed(shares), np.repeat(kept, 3)
    rows, columns = (by_sequence(nodes).ravel() for nodes in ends.T)
    spread = sparse.csr_array((values.ravel(), (rows, columns)), (len(stays),) * 2) + sparse.diags_array(1.0 * stays)
    while not stays[spread.indices].all():
        spread = spread @ spread
    return spread[:, stays]
