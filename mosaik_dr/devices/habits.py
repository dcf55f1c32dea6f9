"""Daily shapes of synthetic behaviour."""

import numpy as np

from mosaik_dr.core.arrays import Bools, Floats, Ints


def bump(hour: Floats, centre_hour: Floats | float, width_hours: float) -> Floats:
    """A bell around an hour of the day, per hour: its integral over a day is one."""
    distance = hour - centre_hour
    distance -= 24 * np.rint(distance / 24)
    return np.asarray(np.exp(-0.5 * (distance / width_hours) ** 2) / (width_hours * np.sqrt(2 * np.pi)))


def block(hour: Floats, step_hours: float, first_hour: Floats | float, length_hours: float) -> Floats:
    """The mean over each step of a daily block of constant height, per hour: its integral over a day is one."""
    since = hour - first_hour
    since -= 24 * np.floor((since + step_hours) / 24)
    overlap = np.minimum(since + step_hours, length_hours) - np.maximum(since, 0)
    return np.asarray(np.maximum(overlap, 0) / (step_hours * length_hours))


def in_window(hour: Floats, from_hour: Floats, length_hours: Floats) -> Bools:
    """Whether each hour of the day lies in a daily window, which may reach across midnight."""
    return np.asarray((hour - from_hour + 1e-6) % 24 < length_hours)


def last_begun(begins: Floats, steps: Ints) -> Ints:
    """(device, step): the last of the ascending ``begins`` (device, day) that is reached by then, or else the first."""
    reached = np.zeros((len(begins), len(steps)), np.int64)
    for begin in begins.T[1:]:
        reached += begin[:, None] <= steps
    return reached
