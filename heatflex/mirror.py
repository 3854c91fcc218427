"""A chiller is a heating plant seen in a mirror: temperatures reflected, the tank upside down.

Twin, planners, tracker and safety rules know heating only. Their entry points reflect what comes in
and what goes out, so everything outside them is in real temperatures. Names say what is reflected:
a temperature ends in `_c` or `_c_ahead`, and a difference with a sign is in `SIGNED_K`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol, TypeVar, cast

import numpy as np

from heatflex.messages import Message
from heatflex.site import Site
from heatflex.site.cooling import mirrored_c
from heatflex.wording import for_cooling
from heatflex_twin.physics.readings import Readings

if TYPE_CHECKING:
    import pandas as pd

SIGNED_K = frozenset({"room_offset_k", "room_request_k", "offset_k", "mass_k", "surplus_kh"})
_PAIRS = (("min_c_ahead", "max_c_ahead"), ("cop_coldest_c", "cop_warmest_c"))
_OPPOSITE = {one: other for pair in _PAIRS for one, other in (pair, pair[::-1])}
_TEXTS = frozenset({"warnings", "message", "score_limits"})
_SENSOR = re.compile(r"\btank_(\d+)_c\b")

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")


class Mirror:
    """That of a site which heats changes nothing. Reflecting twice gives the original."""

    def __init__(self, site: Site, sensors: int | None = None) -> None:
        self.cools, self._sensors = site.cools, sensors or site.tank.sensors
        self.site = site.as_heating()
        """What the controllers see."""

    def temperature_c(self, value_c: Value) -> Value:
        return mirrored_c(value_c) if self.cools else value_c

    def reflected(self, value: Value) -> Value:
        """A message or a named tuple. Any other value stays as it is."""
        return self._reflected(value, speaks=False) if self.cools else value

    def outward(self, value: Value) -> Value:
        """As `reflected`, for what was made behind the mirror: its texts are reflected too."""
        return self._reflected(value, speaks=True) if self.cools else value

    def said(self, text: str) -> str:
        """A text that was made behind the mirror, where the sensors count from the other end."""
        return for_cooling(self._name(text)) if self.cools else text

    def points(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """A plant's points, or any other values by name."""
        if not self.cools:
            return dict(values)
        reflected = {self._name(n): self._field(n, value, False) for n, value in values.items()}
        return {name: reflected[name] for name in values if name in reflected} | reflected

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        return type(table)(self.points(dict(table.items()))) if self.cools else table

    def reflect_columns(self, rows: np.ndarray, names: Sequence[str]) -> None:
        """In place. The columns after `names` are the tank's sensors."""
        if self.cools:
            for column, name in enumerate(names):
                rows[:, column] = self._field(name, rows[:, column], False)
            rows[:, len(names) :] = mirrored_c(rows[:, len(names) :][:, ::-1])

    def _name(self, text: str) -> str:
        last = self._sensors + 1
        return _OPPOSITE.get(text) or _SENSOR.sub(lambda n: f"tank_{last - int(n[1])}_c", text)

    def _reflected(self, value: Any, speaks: bool) -> Any:
        if isinstance(value, Message):
            fields = {_OPPOSITE.get(n, n): self._field(n, own, speaks) for n, own in value}
            return value.model_copy(update=fields)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            fields = {n: self._field(n, getattr(value, n), speaks) for n in value._fields}
            if isinstance(value, Readings):
                fields["tank_c"] = np.ascontiguousarray(fields["tank_c"][:, ::-1])
            return type(value)(**fields)
        if isinstance(value, tuple) and value and isinstance(value[0], Message):
            return tuple(self._reflected(own, speaks) for own in value)
        return value

    def _field(self, name: str, value: Any, speaks: bool) -> Any:
        if name.endswith(("_c", "_c_ahead")):
            return _each(mirrored_c, value)
        if name in SIGNED_K:
            return _each(lambda kelvin: 0.0 - kelvin, value)
        if name in _TEXTS:
            return _each(self.said, value) if speaks else value
        return self._reflected(value, speaks)


def _each(change: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(change, value))
    return None if value is None else change(value)


class _HasMirror(Protocol):
    mirror: Mirror


Owner = TypeVar("Owner", bound=_HasMirror)


def through_mirror(
    method: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """For an entry point: it takes and gives real temperatures, and sees a plant that heats."""

    @wraps(method)
    def entered(self: Owner, /, *given: Any, **named: Any) -> Value:
        mirror = self.mirror
        if not mirror.cools:
            return method(self, *given, **named)
        named = {name: mirror.reflected(value) for name, value in named.items()}
        return mirror.outward(method(self, *map(mirror.reflected, given), **named))

    return cast("Callable[Concatenate[Owner, Arguments], Value]", entered)
