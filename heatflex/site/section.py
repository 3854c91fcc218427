"""The base of every table in the site file."""

from __future__ import annotations

from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator


def _require_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = get_close_matches(name, available_timezones(), n=1) or ["Europe/Zurich"]
        raise ValueError(f"{name!r} is no time zone. Did you mean {nearest[0]}?") from None
    return name


ZoneName = Annotated[str, AfterValidator(_require_zone)]


class Section(BaseModel):
    """A field's description becomes its comment in the site file and its row in the docs."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        wanted = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and wanted in (int, float):
            raise ValueError("give a number, not true or false")
        if isinstance(value, str) and get_origin(wanted) is Literal:
            return {str(choice).lower(): choice for choice in get_args(wanted)}.get(
                value.strip().lower(), value
            )
        return value

    def require_ascending(self, *names: str) -> None:
        """Refuse values that do not rise in the order of `names`."""
        for lower, upper in pairwise(names):
            low, high = getattr(self, lower), getattr(self, upper)
            if low > high:
                raise ValueError(f"{lower} ({low:g}) must not exceed {upper} ({high:g})")
