"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
"""Of a sparse matrix."""
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Table = NDArray[Any]
"""A structured array: ``table["rated_kw"]`` is a column, ``table[i].rated_kw`` one value."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def table(shape: int | tuple[int, ...], /, **columns: ArrayLike) -> Table:
    """Build a table of float columns, each broadcast to ``shape``."""
    result = np.zeros(shape, _table_type(tuple(columns)))
    for name, values in columns.items():
        if not (isinstance(values, int) and values == 0):
            result[name] = values
    return result


@cache
def _table_type(names: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype((np.record, [(name, np.float64) for name in names]))


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and free of the GIL so that threads can share the work."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
