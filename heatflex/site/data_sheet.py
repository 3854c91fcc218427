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
_RANGE = {"heat_pump.min_kw", "heat_pump.max_kw"}
_POWERS = {*_RANGE, "heat_pump.ratings", "heat_pump.stages_kw"}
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


def stages_of(text: str) -> list[float]:
    """From "6 12", "6, 12" or "6,5; 13". A comma is a decimal mark only beside other marks."""
    parts = re.split(r"\s*[;/]\s*|,?\s+", text.strip(" []"))
    parts = parts[0].split(",") if len(parts) == 1 else parts
    try:
        return [float(part.replace(",", ".")) for part in parts]
    except ValueError:
        raise InputError(
            f"{text!r} is no list of stages. Give the electric kW with one, two, ... compressors "
            "running, such as 6,12."
        ) from None


def described_site(base: Site, keys: Mapping[str, Any], source: str) -> Site:
    """`base` with a data sheet's `keys`. What `base` states for another heat pump is dropped."""
    stale = [*SIZED_KEYS] if _POWERS & keys.keys() else []
    if "heat_pump.ratings" in keys:
        stale += RATED_KEYS
    if "heat_pump.stages_kw" in keys and _RANGE & keys.keys():
        raise InputError(f"{source}: gives stages, and a lowest or highest power too. Give one.")
    if "heat_pump.stages_kw" in keys:
        stale.append("heat_pump.start_hold_s")
    elif base.heat_pump.stages_kw and _RANGE & keys.keys():
        stale += ["heat_pump.stages_kw", "heat_pump.start_hold_s", "heat_pump.command"]
    site = require_workable(restated_site(base, keys, source, left_out=stale), source)
    if any(key.startswith(("heat_pump.", "tank.")) for key in keys) and (guessed := _guessed(site)):
        listed = ", ".join(f"{key} = {value:g}" for key, value in guessed.items())
        log.warning(f"Not given, and so only guessed: {listed}. Correct them in the file.")
    return site


def _guessed(site: Site) -> dict[str, float]:
    pump, tank = site.heat_pump, site.tank
    known = pump.model_fields_set | tank.model_fields_set
    known |= {"min_kw", "max_kw"} if pump.stages_kw else set()
    known |= {"cop" for row in pump.ratings if row.cop}
    known |= {"max_kw" for row in pump.ratings if row.heat_kw}
    return {
        f"{table}.{name}": getattr(getattr(site, table), name)
        for table, names in zip(("heat_pump", "tank"), _NEEDED, strict=True)
        for name in names
        if name not in known
    }
