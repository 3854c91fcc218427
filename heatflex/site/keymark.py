"""A heat pump's keys from hplib's fits to the Heat Pump Keymark certificates."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Any

from heatflex.errors import InputError

LOWEST_SHARE = 0.25
"""Of the highest power. A certificate has no lowest power, and hplib assumes this."""

# Source and supply temperatures of the certificates' tests, so that the fit is read where it holds.
_AIR_POINTS_C = ((-7, 34), (2, 42), (7, 27), (7, 36))
_BRINE_POINTS_C = ((0, 34),)
_REFERENCE_OUTDOOR_C, _REFERENCE_SUPPLY_C = -7, 52
_NAMES_SHOWN = 8


def keymark_keys(model: str) -> tuple[str, dict[str, Any]]:
    """The full name of the one model that has all the words of `model`, and its site keys."""
    name, fit = _find(model)
    is_air = "Air" in fit["Type"]

    def cop_at(source_c: float, supply_c: float) -> float:
        outdoor_c = source_c if is_air else _REFERENCE_OUTDOOR_C
        terms = source_c, supply_c, 1, outdoor_c
        return sum(fit[f"p{n}_COP [-]"] * term for n, term in enumerate(terms, 1))

    points = _AIR_POINTS_C if is_air else _BRINE_POINTS_C
    cops = {(points[0][0], _REFERENCE_SUPPLY_C): fit["COP_ref"]} | {p: cop_at(*p) for p in points}
    max_kw = fit["P_el_h_ref [W]"] / 1000
    if not (max_kw > 0 and all(1 <= cop <= 12 for cop in cops.values())):
        raise InputError(f"--model: hplib's fit of {name} is unusable. Give its data sheet.")
    rows = [{"source_c": p[0], "supply_c": p[1], "cop": round(c, 2)} for p, c in cops.items()]
    keys = {"heat_pump.source": "air" if is_air else "ground", "heat_pump.ratings": rows}
    if fit["Subtype"] != "Regulated":
        return name, keys | {"heat_pump.stages_kw": [round(max_kw, 2)]}
    return name, keys | {
        "heat_pump.min_kw": round(LOWEST_SHARE * max_kw, 2),
        "heat_pump.max_kw": round(max_kw, 2),
    }


def _find(model: str) -> tuple[str, dict[str, Any]]:
    fits = _fits()
    wanted = " ".join(model.casefold().split())
    exact = [
        n for n, fit in fits.items() if wanted in (n.casefold(), _tidy(fit["Model"]).casefold())
    ]
    found = exact or [name for name in fits if all(w in name.casefold() for w in wanted.split())]
    if len(found) == 1:
        return found[0], fits[found[0]]
    if found:
        more = f"\n  and {len(found) - _NAMES_SHOWN} more" if len(found) > _NAMES_SHOWN else ""
        listed = "\n  ".join(found[:_NAMES_SHOWN])
        raise InputError(f"--model {model!r} fits several. Name one:\n  {listed}{more}")
    by_lower = {name.casefold(): name for name in fits}
    nearest = "; ".join(by_lower[name] for name in get_close_matches(wanted, by_lower, 3, 0))
    raise InputError(
        f"--model {model!r} is not among hplib's {len(fits)} models. The nearest are: {nearest}. "
        "Or give the data sheet's figures."
    )


def _fits() -> dict[str, dict[str, Any]]:
    try:
        from hplib.hplib import load_database
    except ImportError:
        raise InputError(
            "--model needs hplib. Run `pip install hplib`, or give the data sheet's figures."
        ) from None
    return {
        _tidy(f"{fit['Manufacturer']} {fit['Model']}"): fit
        for fit in load_database().to_dict("records")
        if fit["Model"] != "Generic"
    }


def _tidy(name: str) -> str:
    return " ".join(name.split())
