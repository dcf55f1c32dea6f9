"""Histories and weights files whose content is known."""

import numpy as np
import pandas as pd


def sunny_kw(times, noon_utc=12.0, daylight_hours=12.0):
    """A half sine of 4 kW at the middle of each interval."""
    hours = (times + (times[1] - times[0]) / 2).tz_convert("UTC")
    from_noon = (np.asarray(hours.hour + hours.minute / 60) - noon_utc + 12) % 24 - 12
    return 4 * np.where(np.abs(from_noon) < daylight_hours / 2, np.cos(np.pi * from_noon / daylight_hours), 0)


def pv_series(days=40, minutes=60, start="2023-03-01", **sun):
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz="UTC")
    return pd.Series(sunny_kw(times, **sun), times, name="pv")


def write_history(path, series):
    series.rename("pv_kw").rename_axis("time").to_csv(path)
    return path


def write_weights(path, **changes):
    """Format 1 as docs/gan.md gives it, not as the package writes it. Every slot is 0.5 + 0.55 tanh(noise)."""
    arrays = {
        "kind": "mosaik-dr pv generator",
        "format": 1,
        "layers": 1,
        "daylight_hours": [10.0, 14.0],
        "noon_hour": 12.0,
        "weights_0": np.array([np.ones(24), np.zeros(24)]),
        "biases_0": np.zeros(24),
    }
    np.savez(path, **{name: value for name, value in (arrays | changes).items() if value is not None})
    return path
