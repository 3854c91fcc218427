"""Units, as headers and cells spell them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Dimension = Literal["power", "energy", "temperature", "price", "share", "frequency"]


@dataclass(frozen=True)
class Unit:
    """`value * scale + shift` is in kW, kWh, °C, money per MWh, percent or Hz."""

    symbol: str
    dimension: Dimension
    scale: float = 1.0
    shift: float = 0.0


_BTU_KWH = 2.930710702e-4
_ENERGIES_KWH = {
    "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "GWh": 1e6, "kJ": 1 / 3600, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6,
    "kcal": 1.163e-3, "Mcal": 1.163, "Gcal": 1163.0,
    "Btu": _BTU_KWH, "kBtu": 1e3 * _BTU_KWH, "MMBtu": 1e6 * _BTU_KWH,
}  # fmt: skip
_POWERS_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6, "MBH": 1e3 * _BTU_KWH} | {
    f"{symbol}/h": scale for symbol, scale in _ENERGIES_KWH.items()
}

CELSIUS = Unit("°C", "temperature")
PERCENT = Unit("%", "share")
PER_UNIT = Unit("pu", "share", 100.0)
HERTZ = Unit("Hz", "frequency")
_UNITS = {
    unit.symbol.lower().lstrip("°"): unit
    for unit in (
        *(Unit(symbol, "power", scale) for symbol, scale in _POWERS_KW.items()),
        *(Unit(symbol, "energy", scale) for symbol, scale in _ENERGIES_KWH.items()),
        CELSIUS,
        Unit("°F", "temperature", 5 / 9, -160 / 9),
        Unit("K", "temperature", 1.0, -273.15),
        PERCENT,
        PER_UNIT,
        HERTZ,
        Unit("mHz", "frequency", 1e-3),
    )
}
_SPELLINGS = {
    "watt": "w", "watts": "w", "kilowatt": "kw", "kilowatts": "kw", "megawatt": "mw",
    "megawatts": "mw", "btuh": "btu/h", "btu/hr": "btu/h", "kbtu/hr": "kbtu/h",
    "celsius": "c", "fahrenheit": "f", "kelvin": "k", "pct": "%", "percent": "%", "p.u.": "pu",
    "вт": "w", "квт": "kw", "мвт": "mw", "°с": "c",
}  # fmt: skip
# A degree sign that went through the wrong code page comes out as one or two odd characters.
_DEGREES = re.compile(r"(?:deg(?:rees?)?\.?|grad|gr\.|o|[^a-z0-9]{1,3})(c|f|k|celsius|fahrenheit)")
_THERMAL_OR_ELECTRIC = re.compile(r"([kmg]?wh?)_?(?:th|t|el|e)")
_PRICE = re.compile(r"(\D{0,8}?)(?:/|per)([km]wh)")
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "rp", "rp.", "ore", "øre", "öre", "snt"}
_HUNDREDTHS |= {"eurct", "€ct", "c€", "eurocent", "pence", "gr"}
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")


def parse_unit(text: str) -> Unit | None:
    key = re.sub(r"[\s\[\]()·]", "", unicodedata.normalize("NFKC", text).lower())
    key = _SPELLINGS.get(key, key)
    if spelt := _DEGREES.fullmatch(key) or _THERMAL_OR_ELECTRIC.fullmatch(key):
        key = _SPELLINGS.get(spelt[1], spelt[1])
    if key in _UNITS:
        return _UNITS[key]
    if price := _PRICE.fullmatch(key):
        scale = (1e3 if price[2] == "kwh" else 1.0) * (0.01 if price[1] in _HUNDREDTHS else 1.0)
        return Unit(text.strip(), "price", scale)
    return None


def words(text: str) -> str:
    """Lower-case words without accents, whatever joined them: `AußenTemp_1` is `aussen temp 1`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


def split_header(header: str) -> tuple[str, list[Unit]]:
    """The words of a column's name, and every unit that the header states."""
    units = [unit for text in _BRACKETS.findall(header) if (unit := parse_unit(text))]
    name = _BRACKETS.sub(lambda part: " " if parse_unit(part[1]) else f" {part[1]} ", header)
    name, unit = _split_trailing_unit(name.strip())
    return words(name), units + ([unit] if unit else [])


def _split_trailing_unit(name: str) -> tuple[str, Unit | None]:
    money = r"(?:(?<![^\W_])(?:[a-zøö]{1,4}|[€$£¢])[\s_]*)?"
    if price := re.search(rf"{money}(?:/|(?<![a-z])per)[\s_]*[km]wh$", name, re.IGNORECASE):
        is_name = words(price[0]).startswith(("heat", "last", "load"))
        if not is_name and not re.search(r"^\w+ / ", price[0]):
            return name[: price.start()], parse_unit(price[0].replace("_", " "))
    if price := re.search(r"(?i)(?<![a-z])(eur|usd|gbp|chf|[dsn][keo]k|ct)[\s_]([km]wh)$", name):
        return name[: price.start()], parse_unit(f"{price[1]}/{price[2]}")
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,:./-]+|(?<=[a-z]{2})(?=[A-Z°%])", name))]
    for start in starts[-4:]:
        if unit := parse_unit(re.sub(r"(?i)_per_|_(?=hr?$)", "/", name[start:]).replace("_", "")):
            return name[:start], unit
    # As in `kW heat` or `heat_kwh_total`.
    for part in re.finditer(r"(?i)(?<![^\s_])[km]wh?(?![^\s_])", name):
        return name[: part.start()] + name[part.end() :], parse_unit(part[0])
    return name, None
