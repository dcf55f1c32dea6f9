"""``train-gan``, and what the bundled generator has learnt."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pvlib
import pytest
from typer.testing import CliRunner

from mosaik_dr.cli import app
from mosaik_dr.studies.bundled_gan import bundled_history
from mosaik_dr.uncertainty.gan.history import daily_history, daylight
from mosaik_dr.uncertainty.gan.weights import BUNDLED, load_generator
from tests.gan.cases import pv_series, write_history


@pytest.fixture
def two_kinds(tmp_path, monkeypatch):
    """pv.csv in the working folder: one day in three gives 30% of a clear day's output."""
    monkeypatch.chdir(tmp_path)
    series = pv_series(60)
    series[series.index.dayofyear % 3 == 0] *= 0.3
    write_history(Path("pv.csv"), series)
    return series


def train_gan(*arguments):
    return CliRunner().invoke(app, ["train-gan", *arguments], catch_exceptions=False)


def files():
    return sorted(path.name for path in Path().iterdir())


def test_it_learns_both_kinds_of_day_and_their_shares(two_kinds):
    result = train_gan("pv.csv", "--steps", "800")
    assert (result.exit_code, files()) == (0, ["pv-gan.npz", "pv.csv"])
    assert "trained on 60 days" in result.output
    assert "800/800" in result.output
    generator = load_generator(Path("pv-gan.npz"))
    noise = np.random.default_rng(0).standard_normal((2000, generator.latent))
    midday = generator.clearness(noise, 12.0)[:, 9:15].mean(axis=1)
    assert np.mean(midday < 0.45) == pytest.approx(1 / 3, abs=0.12)
    assert np.mean(midday > 0.85) == pytest.approx(2 / 3, abs=0.12)


def test_the_seed_fixes_the_file_and_only_overwrite_replaces_it(two_kinds):
    def trained(*arguments):
        return train_gan("pv.csv", "--steps", "3", "--quiet", *arguments), Path("pv-gan.npz").read_bytes()

    result, first = trained()
    assert result.output == ""
    result, kept = trained("--seed", "2")
    assert (result.exit_code, kept) == (2, first)
    assert "--overwrite" in result.output
    assert trained("--seed", "2", "--overwrite")[1] != first
    assert trained("--overwrite")[1] == first


def test_the_reading_options_reach_the_reader(two_kinds):
    table = two_kinds.shift(freq="1h").tz_localize(None).to_frame("roof").assign(load=1.0)
    table.rename_axis("time").to_csv("plain.csv", encoding="cp1251")
    result = train_gan("plain.csv")
    assert result.exit_code == 2
    assert all(f"`{option}`" in result.output for option in ("column", "unit", "timezone"))
    options = ["--column", "roof", "--unit", "kWh", "--timezone", "UTC", "--stamp", "end", "--set", "encoding=cp1251"]
    assert "trained on 60 days" in train_gan("plain.csv", *options, "--steps", "1").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.csv"], "no such file"),
        (["pv.csv", "--out", "none/w.npz"], "cannot be written"),
        (["pv.csv", "--out", "."], "is a folder"),
        (["pv.csv", "--out", "pv.csv", "--overwrite"], "the history itself"),
        (["pv.csv", "--set", "decimals=,"], "Did you mean 'decimal'"),
        (["pv.csv", "--stamp", "middle"], "`stamp`"),
        (["pv.csv", "--steps", "0"], "--steps"),
        ([str(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"), "--column", "ghi"], "PV output is needed"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(two_kinds, arguments, message):
    result = train_gan(*arguments)
    assert (result.exit_code, files()) == (2, ["pv.csv"])
    assert message in result.output


def test_without_jax_the_extra_is_named(two_kinds, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    result = train_gan("pv.csv")
    assert result.exit_code == 2
    assert "mosaik-dr[gan]" in result.output


def test_sampling_does_not_import_jax():
    code = """import sys, numpy
from mosaik_dr.uncertainty.gan import sunshine, weights
generator = weights.load_generator(weights.BUNDLED)
generator.clearness(numpy.zeros((1, generator.latent)), 12.0)
sys.exit("jax" in sys.modules)"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_progress_counts_every_step(two_kinds):
    from mosaik_dr.uncertainty.gan.training import train

    seen = []
    train(daily_history(two_kinds)[0], 60, 1, lambda done, total: seen.append((done, total)))
    assert seen == [(0, 60), (50, 60), (60, 60)]


def test_the_bundled_generator_gives_new_days_with_the_irradiation_of_pvlibs_year():
    weather, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
    real = weather["ghi"].to_numpy().reshape(365, 24) / 1000
    history, generator = bundled_history(), load_generator(BUNDLED)
    clear = history.clear_kw(np.repeat(history.starts, 4))
    noise = np.random.default_rng(0).standard_normal((len(clear), generator.latent))
    made = generator.clearness(noise, daylight(clear)[0]) * clear
    quantiles = [0.1, 0.3, 0.5, 0.7, 0.9]
    assert np.quantile(made.sum(axis=1), quantiles) == pytest.approx(np.quantile(real.sum(axis=1), quantiles), rel=0.1)
    assert np.abs(np.diff(made)).mean() == pytest.approx(np.abs(np.diff(real)).mean(), rel=0.1)
    assert not made[:, [0, 1, 2, 3, 21, 22, 23]].any()
    assert 0 <= made.min() < made.max() <= real.max()
    assert min(np.abs(real - day).max(axis=1).min() for day in made) > 0.005
