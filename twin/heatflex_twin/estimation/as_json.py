"""Dataclasses of numbers and arrays as JSON, bit for bit, and back."""

from __future__ import annotations

import base64
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_GROWING = {"windows", "pending", "results", "lags_s", "ramps_pct_per_s"}
"""Arrays whose number of rows is not fixed."""


def dump(holder: Any) -> dict[str, Any]:
    dumped: dict[str, Any] = {}
    for field in fields(holder):
        value = getattr(holder, field.name)
        if is_dataclass(value):
            dumped[field.name] = dump(value)
        else:
            array = np.asarray(value)
            packed = array.astype(array.dtype.newbyteorder("<")).tobytes()
            dumped[field.name] = base64.b64encode(zlib.compress(packed, 1)).decode()
    return dumped


def load(holder: Any, dumped: dict[str, Any]) -> None:
    """Fill `holder`, which gives the types and shapes. Raises ValueError if they do not match."""
    try:
        for field in fields(holder):
            value = getattr(holder, field.name)
            if is_dataclass(value):
                load(value, dumped[field.name])
                continue
            like = np.asarray(value)
            packed = zlib.decompress(base64.b64decode(dumped[field.name]))
            array = np.frombuffer(packed, like.dtype.newbyteorder("<")).astype(like.dtype)
            array = array.reshape((-1, *like.shape[1:]) if field.name in _GROWING else like.shape)
            setattr(holder, field.name, array if like.ndim else array.item())
    except (KeyError, TypeError, zlib.error) as error:
        raise ValueError(f"{type(error).__name__}: {error}") from None
