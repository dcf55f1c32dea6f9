"""``run`` as a guest in somebody else's process."""

import asyncio
import signal
import subprocess
import sys
import threading

import pytest

import mosaik_dr
from tests.coupling.worlds import assert_same_tables, small

UNTOUCHED = """
import asyncio, gc, logging, warnings
from loguru import logger
import mosaik_dr
run = mosaik_dr.run

loop, lines = asyncio.new_event_loop(), []
asyncio.set_event_loop(loop)
logger.remove()
logger.add(lines.append, format="{message}")
def state():
    return list(warnings.filters), warnings.showwarning, logging.root.level, list(logging.root.handlers)
before = state()

scenario = {"grid": {"feeder": "ieee33"}, "homes": {"count": 2}, "control": {"replan_minutes": 0}}
def interrupt(done, total):
    raise KeyboardInterrupt
run(scenario, method="thermostat")
for options in ({"method": lambda outlook: 1 / 0}, {"method": "thermostat", "progress": interrupt}):
    try:
        run(scenario, **options)
    except (mosaik_dr.RunError, KeyboardInterrupt) as error:
        print(type(error).__name__)
gc.collect()
logger.info("mine")
print(state() == before, asyncio.get_event_loop() is loop and not loop.is_closed(), lines == ["mine\\n"])
"""


def test_it_leaves_loop_logging_and_warnings_alone_and_makes_no_noise():
    done = subprocess.run([sys.executable, "-c", UNTOUCHED], capture_output=True, text=True, check=False)
    assert (done.stdout.split(), done.stderr) == (["RunError", "KeyboardInterrupt", "True", "True", "True"], "")


def in_a_running_loop(call):
    """As a notebook's cell is run."""

    async def cell():
        return call()

    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(cell())
    finally:
        loop.close()


def test_it_runs_inside_a_running_event_loop():
    assert_same_tables(in_a_running_loop(lambda: mosaik_dr.run(small())), mosaik_dr.run(small()))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("host", [lambda call: call(), in_a_running_loop], ids=["script", "notebook"])
def test_ctrl_c_stops_it_and_resuming_gives_the_unbroken_tables(tmp_path, host):
    scenario, steps = small({"control.method": "coordinated", "time.days": 3}), []

    def press(done, total):
        steps.append(done)
        if done == 26:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            host(lambda: mosaik_dr.run(scenario, tmp_path / "out", progress=press))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert steps[-1] < 72
    assert_same_tables(mosaik_dr.run(scenario, tmp_path / "out", resume=True), mosaik_dr.run(scenario))


def test_ctrl_c_that_a_library_wraps_is_still_an_interrupt():
    def method(outlook):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        mosaik_dr.run(small(), method=method)
