"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Table = NDArray[Any]
"""A structured array: ``table["rated_kw"]`` is a column, ``table[i].rated_kw`` one value."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def table(shape: int | tuple[int, ...], /, **columns: ArrayLike) -> Table:
    """Build a table of float columns, each broadcast to ``shape``."""
    result = np.empty(shape, np.dtype((np.record, [(name, np.float64) for name in columns])))
    for name, values in columns.items():
        result[name] = values
    return result


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and free of the GIL so that threads can share the work."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
