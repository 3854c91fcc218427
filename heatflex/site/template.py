"""A site as a commented file, and as the reference table of the docs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from heatflex.errors import InputError
from heatflex.site.file import restated_site
from heatflex.site.following import FOLLOWING_KEYS
from heatflex.site.model import Site
from heatflex.site.stages import range_of

_ALWAYS_SHOWN = {
    "format_version": "",
    "id": "name in topics and telemetry",
    "timezone": "the building's clock, such as Europe/Zurich",
    "tank.volume_l": "of the buffer tank",
    "tank.min_c": "lowest mean temperature that keeps the building warm",
    "tank.max_c": "highest mean temperature",
    "tank.sensors": "temperature sensors, evenly spaced",
    "heat_pump.source": "air, or ground (also for brine and water)",
    "heat_pump.cop": "at mid power and mid tank temperature; air at 7 °C",
    "heat_pump.min_kw": "electric; for fixed speeds give stages_kw in place of these four",
    "heat_pump.max_kw": "electric: heat output divided by COP",
    "heat_pump.min_speed_pct": "the set point for min_kw, as the PLC takes it",
    "heat_pump.max_speed_pct": "the set point for max_kw",
    "planner.policy": "how to bid and dispatch",
}
_OF_A_CHILLER = {
    "tank.min_c": "lowest mean temperature",
    "tank.max_c": "highest mean temperature that keeps the building cool",
    "heat_pump.cop": "the EER, at mid power and mid tank temperature; air at 35 °C",
    "heat_pump.max_kw": "electric: cooling output divided by COP",
}
_OF_A_REVERSIBLE_UNIT = {
    "cooling.min_c": "lowest mean tank temperature while it cools",
    "cooling.max_c": "highest",
    "cooling.cop": "the EER; air at 35 °C",
    "cooling.first_day": 'of cooling, such as "05-15"; "" follows the point cooling_mode',
    "cooling.last_day": 'such as "09-15"',
}
_BY_DUTY = {"heating": {}, "cooling": _OF_A_CHILLER, "reversible": _OF_A_REVERSIBLE_UNIT}
_SHOWN_OF_A_BUILDING = {
    "building.heat_loss_kw_per_k": "a first guess; the twin learns it",
    "building.time_constant_h": "likewise: heat capacity over heat loss",
    "building.band_k": "how far the rooms may stray, up and down",
    "building.set_point_c": "what the room control holds without an offset",
    "building.sensors": "room temperature sensors",
}
_SHOWN_OF_A_BACKUP = {
    "backup.heat_kw": "the second source's highest heat output",
    "backup.efficiency": "heat over fuel or electricity",
    "backup.fuel_per_mwh": "leave it out for an electric heater",
}
_COMMENT_COLUMN = 28


def short_site(site: Site) -> str:
    """TOML with a data sheet's keys, and those others without which it would be another site."""
    lines = ["# A heatflex site. Left-out keys follow the plant; `heatflex init --full` has all."]
    usual = {_dotted(t, name): value for t, _, keys in _tables(Site()) for name, _, value in keys}
    shown = _ALWAYS_SHOWN | _BY_DUTY[site.heat_pump.duty]
    shown |= _SHOWN_OF_A_BACKUP if site.backup.heat_kw else {}
    shown |= _SHOWN_OF_A_BUILDING if site.building.is_used else {}
    by_stages = range_of(site.heat_pump.stages_kw) if site.heat_pump.stages_kw else {}
    for table, section, keys in _tables(site):
        own = []
        for name, _, value in keys:
            key, line = _dotted(table, name), f"{name} = {_toml(value)}"
            if table == "heat_pump" and name in by_stages:
                continue
            if key in FOLLOWING_KEYS:
                is_stated = name in section.model_fields_set
                is_written = is_stated and not _follows_anyway(site, key)
                is_written |= key in shown and (is_stated or not site.heat_pump.ratings)
            else:
                is_written = key in shown or value != usual.get(key)
            if is_written and value is not None:
                remark = shown.get(key)
                own.append(f"{line:<{_COMMENT_COLUMN}} # {remark}" if remark else line)
        lines += ["", f"[{table}]", *own] if table and own else own
    return "\n".join(lines) + "\n"


def _follows_anyway(site: Site, key: str) -> bool:
    try:
        return restated_site(site, {}, key, left_out=[key]) == site
    except InputError:
        return False


def commented_site(site: Site) -> str:
    """TOML with every key, each under its description. Keys without a value are commented out."""
    lines = ["# A heatflex site, with every key. Leave out those that should follow the plant."]
    for table, section, keys in _tables(site):
        if table:
            lines += ["", f"# {_summary(section)}", f"[{table}]"]
        for name, description, value in keys:
            follows = " Left out, it follows the plant." * (_dotted(table, name) in FOLLOWING_KEYS)
            lines.append(f"# {description}{follows}")
            lines.append(f"# {name} =" if value is None else f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def key_reference() -> str:
    """A Markdown table of all keys and their defaults."""
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for table, _, keys in _tables(Site()):
        for name, description, value in keys:
            default = "none" if value is None else f"`{_toml(value)}`"
            key = _dotted(table, name)
            follows = ", or [follows](#keys-that-follow-the-plant)" * (key in FOLLOWING_KEYS)
            rows.append(f"| `{key}` | {default}{follows} | {description} |")
    return "\n".join(rows) + "\n"


def _tables(
    section: BaseModel, table: str = ""
) -> Iterator[tuple[str, BaseModel, list[tuple[str, str, Any]]]]:
    fields, values = type(section).model_fields, section.model_dump(mode="json")
    inner = {name: value for name, value in section if isinstance(value, BaseModel)}
    keys = [(name, _describe(fields[name]), values[name]) for name in fields if name not in inner]
    yield table, section, keys
    for name, value in inner.items():
        yield from _tables(value, _dotted(table, name))


def _dotted(table: str, name: str) -> str:
    return f"{table}.{name}".lstrip(".")


def _summary(section: BaseModel) -> str:
    return (type(section).__doc__ or "").strip().partition("\n")[0]


def _describe(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = f" One of: {', '.join(map(str, choices))}." if len(choices) > 1 else ""
    return f"{field.description}{listed}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: own for name, own in value.items() if own is not None})
        return table.as_string()
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return "" if value is None else tomlkit.item(value).as_string()
