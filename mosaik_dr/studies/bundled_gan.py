"""Trains the generator that ships with the package: python -m mosaik_dr.studies.bundled_gan"""

import datetime as dt

import pandas as pd

from mosaik_dr.core.clock import Clock
from mosaik_dr.inputs import load_weather
from mosaik_dr.studies.train_gan import STEPS
from mosaik_dr.uncertainty.gan.history import History, daily_history
from mosaik_dr.uncertainty.gan.weights import BUNDLED, save_generator


def bundled_history() -> History:
    """A level panel of 1 kW, whose output follows the irradiance, in pvlib's typical year of Greensboro."""
    clock = Clock(dt.date(2001, 1, 1), 365, "Etc/GMT+5", 60)
    weather, _ = load_weather(None, clock, 0, clock.steps)
    times = clock.times(0, clock.steps).tz_convert("UTC").tz_localize(None)
    return daily_history(pd.Series(weather["ghi_w_m2"] / 1000, times))[0]


if __name__ == "__main__":
    from mosaik_dr.uncertainty.gan.training import train

    save_generator(train(bundled_history(), STEPS, seed=1), BUNDLED)
    print(f"Wrote {BUNDLED}.")
