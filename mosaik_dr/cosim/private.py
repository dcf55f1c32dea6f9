"""A mosaik world on an event loop of its own, which leaves the caller's loop and logging alone."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import mosaik

Wiring = Callable[[mosaik.World], int]
"""Starts and connects simulators, and returns the time until which to run."""


def run_privately(wire: Wiring) -> None:
    """Where an event loop is running already, as in Jupyter, the world gets a thread of its own."""
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda loop, context: None)  # the first failure is raised; the rest only echo it
    if not _loop_is_running():
        return _run(loop, wire)
    with ThreadPoolExecutor(1, "mosaik-dr") as pool:
        interrupted = threading.Event()
        try:
            pool.submit(_run, loop, wire, interrupted).result()
        except KeyboardInterrupt:
            interrupted.set()
            with suppress(RuntimeError):  # the loop has closed meanwhile
                loop.call_soon_threadsafe(_cancel_all, loop)
            raise


def _loop_is_running() -> bool:
    try:
        return asyncio.get_running_loop().is_running()
    except RuntimeError:
        return False


def _run(loop: asyncio.AbstractEventLoop, wire: Wiring, interrupted: threading.Event | None = None) -> None:
    world = mosaik.World({}, cache=False, skip_greetings=True, configure_logging=False, asyncio_loop=loop)
    try:
        until = wire(world)
        if not (interrupted and interrupted.is_set()):
            world.run(until, print_progress=False, shutdown=False)
    finally:
        if tasks := _cancel_all(loop):  # Ctrl-C can leave a task that never wakes, hence the timeout
            loop.run_until_complete(asyncio.wait(tasks, timeout=1))
        world.shutdown()  # type: ignore[no-untyped-call, unused-ignore]


def _cancel_all(loop: asyncio.AbstractEventLoop) -> set[asyncio.Task[object]]:
    tasks = asyncio.all_tasks(loop)
    for task in tasks:
        task.cancel()
    return tasks
