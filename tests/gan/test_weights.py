"""The weights file: what must open for ever, and what must be refused."""

import math
import pickle

import numpy as np
import pytest

from mosaik_dr.core.errors import InputError
from mosaik_dr.uncertainty.gan.weights import BUNDLED, load_generator, save_generator
from tests.gan.cases import write_weights


def test_format_1_keeps_its_meaning(tmp_path):
    path = write_weights(
        tmp_path / "w.npz",
        layers=2,
        weights_0=np.array([[1.0, -2.0], [4.0, 0.0]]),
        biases_0=np.array([0.1, 0.0]),
        weights_1=np.array([[1.0, 0.0, 9.0], [1.0, 3.0, 0.0]]),
        biases_1=np.array([-1.0, 0.0, 0.0]),
    )
    # Noise 0.5 and 13 hours give the inputs (0.5, 0.25), and the hidden layer (1.6, -0.2).
    expected = [0.5 + 0.55 * math.tanh(0.4), 0.5 + 0.55 * math.tanh(-0.6), 1.0]
    assert load_generator(path).clearness(np.array([[0.5]]), 13.0)[0] == pytest.approx(expected)


def test_saving_loses_nothing(tmp_path):
    generator, noise = load_generator(BUNDLED), np.random.default_rng(0).standard_normal((5, 24))
    save_generator(generator, tmp_path / "no-suffix")
    again, hours = load_generator(tmp_path / "no-suffix"), np.linspace(-9, 9, 50)
    assert np.array_equal(again.clearness_at(noise, 20.0, hours), generator.clearness_at(noise, 20.0, hours))


def test_a_failed_save_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError("full")

    path = tmp_path / "w.npz"
    path.write_text("old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="full"):
        save_generator(load_generator(BUNDLED), path)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"w.npz": "old"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2, "layers": None}, "format 2.*Upgrade"),
        ({"kind": None}, "not a PV generator"),
        ({"kind": "a wind model"}, "not a PV generator"),
        ({"format": 0}, "damaged"),
        ({"layers": 2}, "damaged"),
        ({"layers": 0}, "damaged"),
        ({"biases_0": np.zeros(23)}, "do not fit"),
        ({"biases_0": np.full(24, np.nan)}, "not a number"),
        ({"biases_0": np.zeros(24, object)}, "damaged.*Object arrays"),
        ({"daylight_hours": [14.0, 10.0]}, "outside a day"),
    ],
)
def test_wrong_content_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"w\.npz: .*{message}"):
        load_generator(write_weights(tmp_path / "w.npz", **changes))


def test_other_files_and_damaged_copies_are_refused(tmp_path):
    whole, path = BUNDLED.read_bytes(), tmp_path / "w.npz"
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content, message in [
        (b"time,pv\n", "not a PV generator"),
        (pickle.dumps({"weights": [1.0]}), "not a PV generator"),
        (b"", "damaged"),
        (whole[:-200], "damaged"),
        (flipped, "damaged"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_generator(path)
