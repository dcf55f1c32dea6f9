"""Whatever goes wrong, nothing is lost and nothing unfinished reads as complete."""

import errno
import subprocess
import sys
import time

import pyarrow.parquet
import pytest

import mosaik_dr
from mosaik_dr.scenario.file import as_tables, to_toml
from tests.support import assert_same_tables, small, write_series

THREE_DAYS = {
    "time": {"days": 3, "step_minutes": 15},
    "control.horizon_hours": 6,
    "homes.ev.share": 1.0,
    "homes.pv.volt_var": True,
}


class Stop(Exception):
    pass


def stop_at(last_step):
    def progress(done, _):
        if done == last_step:
            raise Stop

    return progress


def broken_run(scenario, folder, last_step, **options):
    with pytest.raises((Stop, mosaik_dr.RunError)):
        mosaik_dr.run(scenario, folder, progress=stop_at(last_step), **options)


@pytest.mark.parametrize(
    "overrides",
    [{}, {"market.commitment": "forecast", "communication": {"loss_probability": 0.3, "late_probability": 0.3}}],
)
def test_a_resumed_run_gives_the_tables_of_an_unbroken_one(tmp_path, overrides):
    scenario, steps = small(THREE_DAYS | overrides), []
    broken_run(scenario, tmp_path, 2 * 96 + 30)
    with pytest.raises(mosaik_dr.InputError, match="not finished"):
        mosaik_dr.load_results(tmp_path)
    resumed = mosaik_dr.run(scenario, tmp_path, resume=True, progress=lambda done, _: steps.append(done))
    unbroken = mosaik_dr.run(scenario)
    assert steps[0] == 2 * 96 + 1
    assert_same_tables(resumed, unbroken)
    assert resumed.summary == unbroken.summary


def test_a_killed_run_is_resumed_by_the_command(tmp_path):
    scenario, out = small(THREE_DAYS | {"time.days": 4}), tmp_path / "out"
    (tmp_path / "s.toml").write_text(to_toml(as_tables(scenario)))
    command = [sys.executable, "-m", "mosaik_dr", "run", tmp_path / "s.toml", "--out", out, "--quiet"]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (out / ".partial" / "day-00000").exists():
            time.sleep(0.01)
        process.kill()
    assert not (out / "summary.json").exists()
    subprocess.run([*command, "--resume"], check=True)
    assert_same_tables(mosaik_dr.load_results(out), mosaik_dr.run(scenario))


def test_earlier_results_are_not_overwritten_unasked_nor_spoiled_by_a_broken_run(tmp_path):
    first, second = small({"time.step_minutes": 15}), small({"time.step_minutes": 15, "seed": 2})
    mosaik_dr.run(first, tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(mosaik_dr.InputError, match="--overwrite"):
        mosaik_dr.run(second, tmp_path)
    broken_run(second, tmp_path, 50, overwrite=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before
    assert mosaik_dr.run(second, tmp_path, overwrite=True).summary["seed"] == 2


def test_a_users_own_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(mosaik_dr.InputError, match=r"scenario\.toml that no run wrote"):
        mosaik_dr.run(small(), tmp_path, overwrite=True)
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_a_run_does_not_resume_on_changed_input(tmp_path):
    def scenario(kw):
        return small(THREE_DAYS | {"inputs.load": write_series(tmp_path / "load.csv", lambda _: kw, "kW")})

    broken_run(scenario(1.0), tmp_path / "out", 100)
    with pytest.raises(mosaik_dr.InputError, match="other input files"):
        mosaik_dr.run(scenario(2.0), tmp_path / "out", resume=True)


def test_a_full_disk_fails_the_job_and_keeps_the_finished_days(tmp_path, monkeypatch):
    scenario, write = small(THREE_DAYS), pyarrow.parquet.write_table

    def write_until_full(table, path, **options):
        if (tmp_path / ".partial" / "day-00001").exists():
            path.write_bytes(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(pyarrow.parquet, "write_table", write_until_full)
        with pytest.raises(mosaik_dr.RunError, match="No space left"):
            mosaik_dr.run(scenario, tmp_path)
    assert not (tmp_path / "summary.json").exists()
    assert_same_tables(mosaik_dr.run(scenario, tmp_path, resume=True), mosaik_dr.run(scenario))


def test_results_of_a_later_format_or_with_a_table_left_out_say_so(tmp_path):
    results = mosaik_dr.run(small({"output.buses": False, "time.step_minutes": 15}), tmp_path)
    with pytest.raises(mosaik_dr.InputError, match=r"output\.buses = true"):
        _ = results.buses
    summary = tmp_path / "summary.json"
    summary.write_text(summary.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(mosaik_dr.InputError, match="format 2"):
        mosaik_dr.load_results(tmp_path)
