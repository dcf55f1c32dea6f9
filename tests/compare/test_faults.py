import os
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

import mosaik_dr
from mosaik_dr.cli import app
from tests.compare.cases import python

UNGUARDED_SCRIPT = """
import os, signal, mosaik_dr
print("started", flush=True)
def die(done, total):
    if done == 1:
        import multiprocessing
        for child in multiprocessing.active_children():
            os.kill(child.pid, signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGKILL)
mosaik_dr.compare("small.toml", seeds=2, out="out", workers=1, progress=die)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_study_resumes_without_its_finished_runs_and_takes_more_seeds(scenario, tmp_path, study):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with (tmp_path / "printed").open("w") as printed:
        assert python("script.py", cwd=tmp_path, stdout=printed, stderr=subprocess.DEVNULL).wait() == -9
    assert (tmp_path / "printed").read_text() == "started\n"
    with pytest.raises(mosaik_dr.InputError, match="not finished"):
        mosaik_dr.load_results(tmp_path / "out")

    def resume(seeds):
        done = []
        options = {"out": tmp_path / "out", "resume": True, "progress": lambda count, total: done.append(count)}
        return mosaik_dr.compare(scenario, seeds=seeds, **options), done

    resumed, done = resume(2)
    assert done == [1, 2]
    assert list(resumed.runs["total_cost"]) == list(study.runs["total_cost"][:2])
    assert resume(2)[1] == [2]
    assert resume(3)[1] == [2, 3]

    (tmp_path / "prices.csv").write_text((tmp_path / "prices.csv").read_text().replace(",0.1\n", ",0.2\n"))
    with pytest.raises(mosaik_dr.InputError, match="was started with"):
        resume(3)


def test_a_run_that_raises_or_takes_its_process_down_stops_no_other(scenario, tmp_path):
    def crashes(outlook):
        os._exit(3)

    def raises(outlook):
        raise ZeroDivisionError("by my mistake")

    def probe(outlook):
        import numba
        import threadpoolctl

        threads = {numba.config.NUMBA_NUM_THREADS, *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}
        assert threads == {1}
        return outlook.at_prices(outlook.slots["day_ahead_per_kwh"])

    probe.name = "=1+1"
    with pytest.warns(RuntimeWarning, match="2 of the runs failed"):
        study = mosaik_dr.compare(scenario, ["thermostat", crashes, raises, probe], 1, out=tmp_path / "out", workers=1)
    assert list(study.runs["method"]) == ["thermostat", "crashes", "raises", "=1+1"]
    assert list(study.runs["status"]) == ["complete", "failed", "failed", "complete"]
    assert "ended abruptly" in study.runs["error"][1]
    assert "by my mistake" in study.runs["error"][2]
    assert pd.read_csv(tmp_path / "out" / "runs.csv")["method"][3] == "'=1+1"
    assert "by my mistake" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_command_exits_with_1_after_a_failed_run_and_resume_tries_it_again(scenario, tmp_path, monkeypatch):
    (package := tmp_path / "flaky-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: flaky\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[mosaik_dr.methods]\nflaky = flaky_method:plan\n")
    (tmp_path / "flaky_method.py").write_text(
        "def plan(outlook):\n    open('mended').close()\n    return outlook.at_prices(outlook.slots['buy_per_kwh'])\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    command = ["compare", "small.toml", "--methods", "flaky", "--seeds", "1"]
    failed = CliRunner().invoke(app, command)
    assert failed.exit_code == 1
    assert "flaky, seed 3" in failed.output
    assert list(pd.read_csv("out/runs.csv")["status"]) == ["failed"]
    (tmp_path / "mended").touch()
    assert CliRunner().invoke(app, [*command, "--resume"]).exit_code == 0
    assert list(pd.read_csv("out/runs.csv")["status"]) == ["complete"]


COMPILING_SCRIPT = """
import sys, numba
from mosaik_dr.studies.worker import compiling_in_turns

@numba.njit(cache=True)
def double(x):
    return 2 * x

print("ready", flush=True)
sys.stdin.readline()
with compiling_in_turns():
    double(1.0)
print(len(double.stats.cache_misses))
"""


def test_of_two_workers_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "kernel.py").write_text(COMPILING_SCRIPT)
    workers = [python(tmp_path / "kernel.py", stdin=subprocess.PIPE, stdout=subprocess.PIPE) for _ in range(2)]
    assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 2
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert sorted(int(worker.communicate()[0]) for worker in workers) == [0, 1]
