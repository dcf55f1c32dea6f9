"""Charging stations, at which cars outnumber the chargers. A charger can change cars at every step."""

import numpy as np

from mosaik_dr.core.arrays import Bools, Floats, Ints


def served(station: Ints, chargers: Floats, asking: Bools, slack_hours: Floats) -> Bools:
    """The asking cars that get a charger: at each station those with the least slack. All arrays are (car,)."""
    order = np.lexsort((slack_hours, ~asking, station))
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order)) - np.searchsorted(station[order], station[order])
    return np.asarray(asking & (place < chargers))
