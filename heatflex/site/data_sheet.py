"""A site from what a data sheet says."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from heatflex.errors import InputError
from heatflex.site.file import require_workable, restated_site
from heatflex.site.following import RATED_KEYS, SIZED_KEYS
from heatflex.site.model import Site

log = logging.getLogger(__name__)

RATING_FORM = "POINT:HEAT_KW:COP, such as A7/W35:9.5:4.8 or B0/W55::2.9"

_POINT = re.compile(r"([ABW])([-+]?\d+(?:\.\d+)?)/?W(\d+(?:\.\d+)?)")
_POWERS = {"heat_pump.min_kw", "heat_pump.max_kw", "heat_pump.ratings"}
_NEEDED = ("min_kw", "max_kw", "cop"), ("volume_l", "min_c", "max_c")


def rating_keys(ratings: Sequence[str]) -> dict[str, Any]:
    """The table, and the kind of source that its points name: A for air, else brine or water."""
    rows, sources = [], set()
    for text in ratings:
        point, *figures = text.replace(",", ".").replace("\N{MINUS SIGN}", "-").split(":")
        found = _POINT.fullmatch("".join(point.upper().split()))
        try:
            heat_kw, cop = (float(figure) if figure.strip() else None for figure in figures)
        except ValueError:
            found = None
        if not found:
            raise InputError(f"--rating {text!r}: write {RATING_FORM}.")
        sources.add("air" if found[1] == "A" else "ground")
        source_c, supply_c = float(found[2]), float(found[3])
        rows.append({"source_c": source_c, "supply_c": supply_c, "heat_kw": heat_kw, "cop": cop})
    if len(sources) > 1:
        raise InputError("--rating: the points mix air with brine or water. Give one kind.")
    return {"heat_pump.ratings": rows, "heat_pump.source": sources.pop()} if rows else {}


def described_site(base: Site, keys: Mapping[str, Any], source: str) -> Site:
    """`base` with a data sheet's `keys`. What `base` states for another heat pump is dropped."""
    stale = [*SIZED_KEYS] if _POWERS & keys.keys() else []
    if "heat_pump.ratings" in keys:
        stale += RATED_KEYS
    site = require_workable(restated_site(base, keys, source, left_out=stale), source)
    if any(key.startswith(("heat_pump.", "tank.")) for key in keys) and (guessed := _guessed(site)):
        listed = ", ".join(f"{key} = {value:g}" for key, value in guessed.items())
        log.warning(f"Not given, and so only guessed: {listed}. Correct them in the file.")
    return site


def _guessed(site: Site) -> dict[str, float]:
    pump, tank = site.heat_pump, site.tank
    known = pump.model_fields_set | tank.model_fields_set
    known |= {"cop" for row in pump.ratings if row.cop}
    known |= {"max_kw" for row in pump.ratings if row.heat_kw}
    return {
        f"{table}.{name}": getattr(getattr(site, table), name)
        for table, names in zip(("heat_pump", "tank"), _NEEDED, strict=True)
        for name in names
        if name not in known
    }
