"""heatflex's texts are written for heating. This says them for a plant that cools."""

from __future__ import annotations

import re
from functools import lru_cache

# No phrase is in another's translation, so a text that passes here twice stays right.
_FOR_COOLING = {
    "too cold": "too warm",
    "too hot": "overcooled",
    "left cold": "left warm",
    "building cold": "building warm",
    "building warm instead": "building cool instead",
    "tank is cool": "tank is nearly warm",
    "cold tank": "warm tank",
    "cold-tank": "warm-tank",
    "cold snap": "heat wave",
    "heat pump": "chiller",
    "heat demand": "cooling demand",
    "heat demanded": "cooling demanded",
    "heat served": "cooling served",
    "heat lost": "cooling lost",
    "unserved heat": "unserved cooling",
    "of heat": "of cooling",
    "of its heat": "of its cooling",
    "of the heat": "of the cooling",
    "of the heat pump": "of the chiller",
    "the heat of": "the cooling of",
    "days with heating": "days with cooling",
    "heating day": "cooling day",
    "heating days": "cooling days",
    "heating curve stands at its highest": "curve stands at its coldest",
    "at the tank's bottom": "at the tank's top",
    "follows the bottom": "follows the top",
    "warming by": "cooling by",
    "per k of cold": "per K of hotter air",
    ", between defrosts": "",
    "heat left in": "cooling left in",
}
_PHRASE = re.compile(
    rf"(?<![/\\_.-])\b({'|'.join(sorted(_FOR_COOLING, key=len, reverse=True))})\b(?![/\\_])",
    re.IGNORECASE,
)


@lru_cache(maxsize=512)
def for_cooling(text: str) -> str:
    def translated(found: re.Match[str]) -> str:
        phrase = _FOR_COOLING[found[0].lower()]
        return phrase[:1].upper() + phrase[1:] if found[0][0].isupper() else phrase

    return _PHRASE.sub(translated, text)


def worded(text: str, duty: str | None) -> str:
    return for_cooling(text) if duty == "cooling" else text
