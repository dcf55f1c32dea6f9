"""One way of timing for both sides. It needs the standard library only, so it runs in every environment."""

import time
from collections.abc import Callable, Iterable
from statistics import median
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Seconds(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.1f} s ({self.cpu:.1f} s of CPU)"


def timed(work: Callable[..., Result], *arguments: object, **options: object) -> tuple[Result, Seconds]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments, **options)
    return result, Seconds(time.perf_counter() - wall, time.process_time() - cpu)


def middle(timings: Iterable[Iterable[float]]) -> Seconds:
    """The median on each clock."""
    return Seconds(*map(median, zip(*timings, strict=True)))
