"""A point map guessed from the names on a server, in English or German."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import tomlkit

from heatflex.site.connections import (
    BACKUP,
    BACKUP_SETPOINT,
    EVER_WRITTEN,
    GRID_LIMIT,
    ROOM_OFFSET,
    SUN,
    SWITCHES,
    point_names,
    tank_points,
)
from heatflex_agents.doctor.points import Point

_SET = "setp|sp |soll|set |ref "
_COMMAND = "command|cmd|befehl"
_SPEED = "speed|drehzahl|freq|rpm"
_POWER = "power|pwr|kw |leistung|p "
_HEAT = "heat |therm|cooling |kaelte|waerme |waermel|heizl|q "
_BUILDING = "demand|building|load|gebaeude|verbraucher|bedarf"
_REMOTE = "remote|extern|ext |fern|bms|ems|glt"
_CONFIRMED = "activ|aktiv|status|feedback|ack"
_HEARTBEAT = "heartbeat|heart |watchdog|alive|lifebit|lebens|toggle"
_ECHO = "echo|feedback|ack|reply|mirror|rueck|antwort|quitt"
_NO_READING = f"{_SET}|min |max |limit|grenz|alarm|kwh|energ"
_NO_COMPRESSOR = "fan|pump |pumpe|luefter|ventil"
_STAGE = "stage|stufe|compressors"
_SG_READY = "sg |sgr|smart"
_TANK = "tank|buffer|storage|puffer|speicher"
_ROOM = "room|raum|zone|indoor|innen"
_BACKUP = "backup|boiler|aux|heater|immersion|kessel|heizstab|zusatz"
_GRID = "grid|netz|evu|dso|vnb|14 a|lpc"
_OFFSET = "offset|shift|korrektur|verschieb"
_UMLAUTS = {ord("ä"): "ae", ord("ö"): "oe", ord("ü"): "ue", ord("ß"): "ss"}
_HEIGHTS = {"top|oben": 0, "upper": 1, "mid|mitte": 2, "lower": 3, "bottom|unten": 4}

# By point: groups of word beginnings, one of each is needed; and those that rule a name out.
_RULES = {
    "electric_kw": (
        (_POWER, "el |elec|elek|active|wirk|compr|verdichter"),
        f"{_NO_READING}|{_BACKUP}",
    ),
    "speed_pct": ((_SPEED,), f"{_NO_READING}|{_COMMAND}|{_NO_COMPRESSOR}"),
    "heat_kw": ((_HEAT, f"{_POWER}|output|heizl|waermel"), f"{_NO_READING}|{_BUILDING}|{_BACKUP}"),
    "demand_kw": ((_BUILDING, f"{_POWER}|{_HEAT}"), f"{_NO_READING}|elec|elek"),
    "outdoor_c": (("outdoor|outside|ambient|oat |aussen",), f"{_NO_READING}|hum|feucht"),
    "command_pct": ((_COMMAND, f"{_SPEED}|pct"), _NO_COMPRESSOR),
    "speed_setpoint_pct": ((_SPEED, f"{_SET}|{_COMMAND}"), _NO_COMPRESSOR),
    "power_setpoint_kw": ((_POWER, f"{_SET}|vorgabe"), f"{_HEAT}|limit|grenz|backup|boiler"),
    "power_limit_kw": ((_POWER, "limit|grenz|begrenz"), f"{_HEAT}|grid|netz|relay"),
    "stage_setpoint": ((_STAGE, f"{_SET}|{_COMMAND}|request|anford"), _NO_COMPRESSOR),
    "stages_running": ((_STAGE,), f"{_NO_READING}|{_COMMAND}|{_NO_COMPRESSOR}|request|anford"),
    "sg_ready_1": ((_SG_READY, "1 |a "), "alarm"),
    "sg_ready_2": ((_SG_READY, "2 |b "), "alarm"),
    "heartbeat": ((_HEARTBEAT,), f"timeout|alarm|{_ECHO}"),
    "heartbeat_echo": ((_HEARTBEAT, _ECHO), "timeout|alarm"),
    "remote_enable": ((_REMOTE, "enable|request|freigabe|release"), _CONFIRMED),
    "remote_active": ((_REMOTE, _CONFIRMED), "alarm"),
    "cooling_mode": (("cool|kuehl|summer|sommer", "mode|betrieb|activ|aktiv|status"), "alarm"),
    "local_mode": (("local|manual|hand|lokal",), "alarm"),
    BACKUP: ((_BACKUP, f"{_POWER}|output"), _NO_READING),
    BACKUP_SETPOINT: ((_BACKUP, f"{_SET}|{_COMMAND}"), "temp"),
    GRID_LIMIT: ((_GRID, "limit|grenz|begrenz|dimm"), "alarm|relay"),
    ROOM_OFFSET: ((_ROOM, _OFFSET), "alarm"),
    SUN: (("sun|solar|irradi|sonne|strahlung|global",), _NO_READING),
}


class Variable(NamedTuple):
    path: tuple[str, ...]
    point: Point


def propose(
    variables: list[Variable], sensors: int, extras: tuple[str, ...] = ()
) -> dict[str, list[Variable]]:
    """By point, the variables that may be it, the likeliest first. No two get the same first."""
    usable = [v for v in variables if isinstance(v.point.value, int | float)]
    names = point_names(sensors, extras)
    found = {n: [v for v in usable if _words(v.path[-1]) == _words(n)] for n in names}
    tanks = sorted((v for v in usable if _is_tank_sensor(v)), key=_height)
    if not any(found[name] for name in tank_points(sensors)):
        found |= {name: [v] for name, v in zip(tank_points(sensors), tanks, strict=False)}
    rooms = [name for name in names if re.fullmatch(r"room_\d+_c", name)]
    if not any(found[name] for name in rooms):
        sensed = filter(_is_room_sensor, usable)
        found |= {name: [v] for name, v in zip(rooms, sensed, strict=False)}
    for name in sorted(filter(found.__contains__, _RULES), key=lambda n: n not in EVER_WRITTEN):
        taken = {each[0].point.address for each in found.values() if each}
        free = (v for v in usable if v.point.address not in taken and _fits(name, v))
        found[name] = found[name] or sorted(free, key=lambda v: len(_words(v.path[-1]).split()))
    return found


def as_toml(proposal: Mapping[str, list[Variable]]) -> str:
    lines = ["# Guessed from names alone. Check each line against the PLC's documentation."]
    lines.append("[opcua.points]")
    for name, variables in proposal.items():
        node_id, remark = "", "nothing found"
        if variables:
            (path, point), *others = variables
            node_id, remark = point.address, f"{'/'.join(path)} = {point.value:g}"
            remark += "".join(f"; or {other.point.address}" for other in others[:3])
        remark = "".join(char if char.isprintable() else " " for char in remark)
        lines.append(f"{name} = {tomlkit.item(node_id).as_string()}  # {remark}")
    return "\n".join(lines) + "\n"


def _words(name: str) -> str:
    """In lower case, each followed by a space. A heat pump is neither heat nor a pump."""
    plain = name.translate(_UMLAUTS)
    words = re.findall(r"[kK][wW]h?(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", plain)
    return re.sub("heat ?pump |waermepumpe ", "", "".join(f"{w.lower()} " for w in words))


def _has(words: str, beginnings: str) -> bool:
    return re.search(rf"\b({beginnings})", words) is not None


def _context(variable: Variable) -> str:
    return "".join(map(_words, variable.path[-2:]))


def _fits(name: str, variable: Variable) -> bool:
    needed, ruled_out = _RULES[name]
    value, words = variable.point.value, _context(variable)
    is_right_type = value in (0, 1) if name in SWITCHES else not isinstance(value, bool)
    if not is_right_type or (name in EVER_WRITTEN and not variable.point.writable):
        return False
    return all(_has(words, group) for group in needed) and not _has(words, ruled_out)


def _is_tank_sensor(variable: Variable) -> bool:
    words = _context(variable)
    is_temperature = "temp" in words or _has(words, "t |c |tt |fuehler|sensor")
    is_other = _has(words, f"{_NO_READING}|mean|avg|average|mittel|dhw")
    is_number = not isinstance(variable.point.value, bool)
    return _has(words, _TANK) and is_temperature and is_number and not is_other


def _is_room_sensor(variable: Variable) -> bool:
    words = _context(variable)
    is_temperature = "temp" in words or _has(words, "t |c |tt |fuehler")
    is_other = _has(words, f"{_NO_READING}|{_TANK}|plant|technik") or re.search(_OFFSET, words)
    is_number = not isinstance(variable.point.value, bool)
    return _has(words, _ROOM) and is_temperature and is_number and not is_other


def _height(variable: Variable) -> tuple[int, list[int]]:
    words = _context(variable)
    place = next((rank for names, rank in _HEIGHTS.items() if _has(words, names)), 2)
    return place, [int(number) for number in re.findall(r"\d+", words)]
