"""Notice when numba compiles, which it does only until its cache is filled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Once(event.Listener):  # type: ignore[misc]
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, started: Any) -> None:
        if self._pending and started.data["dispatcher"].py_func.__module__.startswith("mosaik_dr"):
            self._pending.pop()()

    def on_end(self, ended: Any) -> None:
        """Nothing to do."""


@contextmanager
def on_first_compilation(callback: Callable[[], None]) -> Iterator[None]:
    with event.install_listener("numba:compile", _Once(callback)):
        yield
