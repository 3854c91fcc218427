"""Dataclasses of numbers and arrays as JSON, bit for bit, and back."""

from __future__ import annotations

import base64
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

_GROWING = {"windows", "pending", "results", "lags_s", "ramps_pct_per_s"}
"""Arrays whose number of rows is not fixed."""
_FIRST_RECORD_FIELDS = 19
"""So many fields of a record array are stored together; any later one has a key of its own."""
OPTIONAL = {"optional": True}
"""Metadata of a field that stored state may lack. It then keeps its starting value."""


def dump(holder: Any) -> dict[str, Any]:
    dumped: dict[str, Any] = {}
    for field in fields(holder):
        value = getattr(holder, field.name)
        if is_dataclass(value):
            dumped[field.name] = dump(value)
            continue
        array = np.asarray(value)
        if names := array.dtype.names:
            later = names[_FIRST_RECORD_FIELDS:]
            dumped |= {f"{field.name}.{name}": _pack(array[name]) for name in later}
            array = repack_fields(array[list(names[:_FIRST_RECORD_FIELDS])])
        dumped[field.name] = _pack(array)
    return dumped


def load(holder: Any, dumped: dict[str, Any]) -> None:
    """Fill `holder`, which gives the types and shapes. Raises ValueError if they do not match."""
    try:
        for field in fields(holder):
            value = getattr(holder, field.name)
            if field.metadata == OPTIONAL and field.name not in dumped:
                continue
            if is_dataclass(value):
                load(value, dumped[field.name])
                continue
            like = np.asarray(value)
            if like.dtype.names:
                array = _records(field.name, like.dtype, dumped)
            else:
                array = _unpack(dumped[field.name], like.dtype)
            array = array.reshape((-1, *like.shape[1:]) if field.name in _GROWING else like.shape)
            setattr(holder, field.name, array if like.ndim else array.item())
    except (KeyError, TypeError, zlib.error) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from None


def _records(key: str, dtype: np.dtype[np.void], dumped: dict[str, Any]) -> np.ndarray:
    """A field that was not stored is 0."""
    names = list(dtype.names or ())
    first = _unpack(dumped[key], repack_fields(dtype[names[:_FIRST_RECORD_FIELDS]]))
    records = np.zeros(len(first), dtype)
    for name in names:
        if name in names[:_FIRST_RECORD_FIELDS]:
            records[name] = first[name]
        elif f"{key}.{name}" in dumped:
            values = _unpack(dumped[f"{key}.{name}"], dtype[name].base)
            records[name] = values.reshape(records[name].shape)
    return records


def _pack(array: np.ndarray) -> str:
    packed = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return base64.b64encode(zlib.compress(packed, 1)).decode()


def _unpack(text: str, dtype: np.dtype[Any]) -> np.ndarray:
    packed = zlib.decompress(base64.b64decode(text))
    return np.frombuffer(packed, dtype.newbyteorder("<")).astype(dtype)
