"""Which products a unit is good for, by the way in which it is commanded."""

from __future__ import annotations

from heatflex.market.product import load_product, reach_kw, shipped_products
from heatflex.site import Site

_NAMES = {"speed": "speed", "power": "a power set point"}
_WHY_NONE = {
    "stages": "Whole stages with minimum times cannot follow a reserve's signal",
    "power_limit": "Under a power limit the unit decides itself, and cannot be made to take more",
    "sg_ready": "Under SG Ready the unit decides its power itself, and cannot follow a signal",
}


def what_it_is_good_for(site: Site) -> str:
    way = site.heat_pump.command
    if way in _WHY_NONE:
        pooled = " In a pool, several such units can sell one together." * (way == "stages")
        return f"{_WHY_NONE[way]}, so this site follows prices and offers no reserve.{pooled}"
    most_kw, whole, limited = site.reserve.max_kw, [], []
    for name in shipped_products():
        if (own_kw := reach_kw(site, load_product(name))) >= most_kw:
            whole.append(name)
        elif own_kw >= site.reserve.min_kw:
            limited.append(f"{own_kw:.2g} kW of {name}")
    sold = [f"{most_kw:g} kW of {', '.join(whole)}"] * bool(whole) + limited
    outcome = f"can offer up to {'; '.join(sold)}" if sold else "is too slow for any reserve"
    return f"Commanded by {_NAMES[way]}, this site follows prices and {outcome}."


def command_note(site: Site) -> list[str]:
    """For a report, where the unit does not take a speed."""
    is_usual = site.heat_pump.command == "speed" or site.planner.policy == "thermostat"
    return [] if is_usual else [what_it_is_good_for(site)]
