"""Messages between our simulators, as JSON that holds whole arrays.

They are packed within one process too. So every layout of processes sees the same bits, and no array that a
simulator goes on changing can leak the present through a time-shifted link.
"""

import base64
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

_Message = TypeVar("_Message")
_ARRAY = "__array__"


def pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        kind = ",".join(value.dtype.names) + "," if value.dtype.names is not None else value.dtype.str
        return {_ARRAY: [kind, list(value.shape), base64.b64encode(value.tobytes()).decode("ascii")]}
    if hasattr(value, "_asdict"):
        return pack(value._asdict())
    if isinstance(value, Mapping):
        return {key: pack(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [pack(tuple(inner) if isinstance(inner, tuple) else inner) for inner in value]
    return value.item() if isinstance(value, np.generic) else value


def unpack(kind: type[_Message], packed: Mapping[str, Any] | None) -> _Message | None:
    """A named tuple from its packed fields; None from nothing."""
    return kind(**_unpack(packed)) if packed else None


def _unpack(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    if _ARRAY in value:
        kind, shape, text = value[_ARRAY]
        return np.ndarray(shape, _dtype(kind), bytearray(base64.b64decode(text)))
    return {key: _unpack(inner) for key, inner in value.items()}


@lru_cache(maxsize=256)
def _dtype(kind: str) -> np.dtype[Any]:
    """A table of floats is named by its columns, each followed by a comma."""
    if kind.endswith(","):
        return np.dtype((np.record, [(name, np.float64) for name in kind.split(",") if name]))
    if np.dtype(kind).hasobject:
        raise ValueError("A message holds numbers only.")
    return np.dtype(kind)
