"""Units, as headers and cells spell them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from heatflex.series.notation.currencies import Money, parse_money

Dimension = Literal[
    "power", "energy", "temperature", "price", "share", "frequency", "flow", "irradiance"
]


@dataclass(frozen=True)
class Unit:
    """`value * scale + shift` is in kW, kWh, °C, money per MWh, percent, Hz, l/s or W/m²."""

    symbol: str
    dimension: Dimension
    scale: float = 1.0
    shift: float = 0.0
    currencies: tuple[str, ...] = ()
    """Of a price: the currencies that it can be in."""
    per_mw_for: Literal["hour", "block", "unstated"] | None = None
    """Of a reserve's price: the time for which it buys the power."""


_BTU_KWH = 2.930710702e-4
_TON_KW = 12_000 * _BTU_KWH
_GALLON_L = 3.785411784
_ENERGIES_KWH = {
    "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "GWh": 1e6, "kJ": 1 / 3600, "MJ": 1 / 3.6, "GJ": 1e3 / 3.6,
    "kcal": 1.163e-3, "Mcal": 1.163, "Gcal": 1163.0,
    # MBtu is a thousand Btu to some and a million to others, so it is not known here.
    "Btu": _BTU_KWH, "kBtu": 1e3 * _BTU_KWH, "MMBtu": 1e6 * _BTU_KWH,
    "therm": 1e5 * _BTU_KWH, "Dth": 1e6 * _BTU_KWH, "ton-h": _TON_KW,
}  # fmt: skip
_POWERS_KW = {
    "W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6, "MBH": 1e3 * _BTU_KWH, "tons": _TON_KW,
    "Btu/min": 60 * _BTU_KWH, "Btu/s": 3600 * _BTU_KWH,
} | {f"{symbol}/h": scale for symbol, scale in _ENERGIES_KWH.items()}  # fmt: skip
_FLOWS_L_PER_S = {
    f"{volume}/{time}": litres / seconds
    for volume, litres in (("l", 1.0), ("kg", 1.005), ("m3", 1e3), ("gal", _GALLON_L))
    for time, seconds in (("s", 1), ("min", 60), ("h", 3600))
}

CELSIUS = Unit("°C", "temperature")
FAHRENHEIT = Unit("°F", "temperature", 5 / 9, -160 / 9)
PERCENT = Unit("%", "share")
PER_UNIT = Unit("pu", "share", 100.0)
HERTZ = Unit("Hz", "frequency")
WATTS_PER_M2 = Unit("W/m2", "irradiance")
_UNITS = {
    unit.symbol.lower().lstrip("°"): unit
    for unit in (
        *(Unit(symbol, "power", scale) for symbol, scale in _POWERS_KW.items()),
        *(Unit(symbol, "energy", scale) for symbol, scale in _ENERGIES_KWH.items()),
        *(Unit(symbol, "flow", scale) for symbol, scale in _FLOWS_L_PER_S.items()),
        CELSIUS,
        FAHRENHEIT,
        Unit("K", "temperature", 1.0, -273.15),
        PERCENT,
        PER_UNIT,
        HERTZ,
        Unit("mHz", "frequency", 1e-3),
        Unit("rpm", "frequency", 1 / 60),
        WATTS_PER_M2,
        Unit("kW/m2", "irradiance", 1e3),
    )
}
_SPELLINGS = {
    "watt": "w", "watts": "w", "kilowatt": "kw", "kilowatts": "kw", "megawatt": "mw",
    "megawatts": "mw", "celsius": "c", "fahrenheit": "f", "kelvin": "k", "pct": "%", "percent": "%",
    "p.u.": "pu", "hertz": "hz", "rps": "hz", "вт": "w", "квт": "kw", "мвт": "mw", "°с": "c",
    "btuh": "btu/h", "kbtuh": "kbtu/h", "mmbtuh": "mmbtu/h", "mmbh": "mmbtu/h", "kbh": "mbh",
    "ton": "tons", "tonsref": "tons", "tonsrefrigeration": "tons", "tonsofrefrigeration": "tons",
    "tonh": "ton-h", "tons-h": "ton-h", "tonsh": "ton-h", "kw-h": "kwh", "mw-h": "mwh",
    "kilowatt-h": "kwh", "kilowatth": "kwh", "thm": "therm", "dekatherm": "dth", "gpm": "gal/min",
    "usgpm": "gal/min", "gph": "gal/h", "lpm": "l/min", "lps": "l/s", "lph": "l/h", "m3h": "m3/h",
    "w/m^2": "w/m2", "wm2": "w/m2", "wm-2": "w/m2",
}  # fmt: skip
_SHORTENED = (
    (r"per(?=h|min|s)", "/"), (r"(?<=.)(hours?|hrs?)$", "h"), (r"/minute$", "/min"),
    (r"/sec(ond)?$", "/s"), (r"(btu|therm)s", r"\1"), (r"^(us)?gal(lons?)?/", "gal/"),
    (r"^lit(er|re)s?/", "l/"),
)  # fmt: skip
# A degree sign that went through the wrong code page comes out as one or two odd characters.
_DEGREES = re.compile(r"(?:deg(?:rees?)?\.?|grad|gr\.|o|[^a-z0-9]{1,3})(c|f|k|celsius|fahrenheit)")
_THERMAL_OR_ELECTRIC = re.compile(r"([kmg]?wh?)_?(?:th|t|el|e)")
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_PRICE = re.compile(
    r"(?P<money>(?:[^\W\d_]|[€$£¢¥])+\.?)?(?P<gap>[\s_]*)(?P<by>/|(?<![a-z])(?:per|pro|je))[\s_(]*"
    r"(?P<size>[km])w(?:\)?[\s_,·*/-]*(?:(?:per|and|und)[\s_]+)?"
    r"(?P<time>h(?:ou)?r?|day|block|isp|mtu))?(?![a-z0-9/])",
    re.IGNORECASE,
)
_PRICE_WITHOUT_SLASH = re.compile(r"(?i)(?<![^\W_])([^\W\d_]{2,5}|[€$£])[\s_]([km]wh)$")
PRICE_WORDS = r"price|preis|prix|prezzo|precio|preco|prijs|pris|hinta|cena|\blb?mp\b|spot|day ahead"
_LOOKS_LIKE_A_UNIT = re.compile(
    r"(?i)°|^deg|(?<![a-z])([kmg]?wh?|[km]*btuh?|[kmg]j|k?va?r?h?|hz)(?![a-z])|(?<![a-z])[x×*] ?10"
)
_MULTIPLE = re.compile(r"(?i)(?<![a-z])[x×*] ?10+\b|(?<![\w.])(10{2,}|0[.,]0*1) ?[x×*]? ?[km°]")


def parse_unit(text: str) -> Unit | None:
    if not text or re.search(r"\d\d", text):  # The tail of every stamp comes here.
        return None
    text = unicodedata.normalize("NFKC", text)
    key = re.sub(r"[\s\[\]()·]", "", text.lower())
    if key not in _UNITS and key not in _SPELLINGS:
        for pattern, short in _SHORTENED:
            key = re.sub(pattern, short, key)
    key = _SPELLINGS.get(key, key)
    if spelt := _DEGREES.fullmatch(key) or _THERMAL_OR_ELECTRIC.fullmatch(key):
        key = _SPELLINGS.get(spelt[1], spelt[1])
    if key in _UNITS:
        return _UNITS[key]
    price = _PRICE.fullmatch(text.strip(" []()"))
    money = (parse_money(price["money"]) if price["money"] else Money(1.0, ())) if price else None
    return _price_unit(price, money, text.strip()) if price and money else None


def _price_unit(price: re.Match[str], money: Money, symbol: str) -> Unit:
    scale, time = money.share * (1e3 if price["size"] in "kK" else 1.0), price["time"] or ""
    if price[0].lower().endswith(("wh", "whr")):
        return Unit(symbol, "price", scale, currencies=money.codes)
    if time[:1].lower() in ("h", "d"):
        hours = 24 if time.lower() == "day" else 1
        return Unit(symbol, "price", scale / hours, currencies=money.codes, per_mw_for="hour")
    return Unit(symbol, "price", scale, 0.0, money.codes, "block" if time else "unstated")


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Lower-case words without accents, whatever joined them: `AußenTemp_1` is `aussen temp 1`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


@dataclass(frozen=True)
class Header:
    name: str
    """Its words, without the units."""
    units: tuple[Unit, ...] = ()
    unknown_unit: str = ""
    """What stands in a unit's place and is none that is known."""


def split_header(header: str) -> Header:
    if priced := _split_price(header):
        return priced
    if multiple := _MULTIPLE.search(header):
        return Header(words(_BRACKETS.sub(" ", header)), (), header[multiple.start() :].strip(")]"))
    bracketed = {text: parse_unit(text) for text in _BRACKETS.findall(header)}
    unknown = [t for t, unit in bracketed.items() if not unit and _LOOKS_LIKE_A_UNIT.search(t)]
    name = _BRACKETS.sub(lambda part: " " if bracketed[part[1]] else f" {part[1]} ", header)
    name, trailing = _split_trailing_unit(name.strip())
    if trailing in (CELSIUS, FAHRENHEIT) and any(
        unit and unit.dimension != "temperature" for unit in bracketed.values()
    ):
        name, trailing = _BRACKETS.sub(" ", header), None  # As in `delta f [Hz]` or `Meter C (kW)`.
    units = [unit for unit in (*bracketed.values(), trailing) if unit]
    # Beside another unit, `(therm)` is short for thermal.
    units = [unit for unit in units if unit.symbol != "therm"] or units
    return Header(words(name), tuple(units), unknown[0] if unknown and not units else "")


def _split_price(header: str) -> Header | None:
    if bare := _PRICE_WITHOUT_SLASH.search(header):
        unit = parse_unit(f"{bare[1]}/{bare[2]}")
        if unit and (len(bare[1]) == 3 or re.search(PRICE_WORDS, words(header)) or bare[1] == "ct"):
            return Header(words(header[: bare.start()]), (unit,))
    if not (price := _PRICE.search(header)):
        return None
    word, before, after = price["money"] or "", header[: price.start()], header[price.end() :]
    is_priced = bool(re.search(PRICE_WORDS, words(header)))
    # `P / kW` is a power, not pence.
    money = parse_money(word) if len(word) > 1 or is_priced or not word.isupper() else None
    if money and (is_priced or not price["gap"] or not word.isalpha() or word.isupper()):
        return Header(words(f"{before} {after}"), (_price_unit(price, money, price[0]),))
    is_name = not word or re.search(PRICE_WORDS, words(word))
    if price["by"] != "/" and (price["size"] in "mM" or is_name):
        is_name = True
    elif not is_priced:
        return None
    if is_name:
        unit = _price_unit(price, Money(1.0, ()), price[0][len(word) :].strip(" _"))
        return Header(words(f"{before}{word} {after}"), (unit,))
    return Header(words(f"{before} {after}"), (), price[0])


def _split_trailing_unit(name: str) -> tuple[str, Unit | None]:
    starts = [0, *(gap.end() for gap in re.finditer(r"[\s_,:./-]+|(?<=[a-z]{2})(?=[A-Z°%])", name))]
    for start in starts[-4:]:
        text = re.sub(r"(?i)_per_|_(?=hr?$|min$|s$)", "/", name[start:]).replace("_", "")
        # `P_therm` is a thermal power, and a lone `f` a frequency.
        if text.lower() != "therm" and name != "f" and (unit := parse_unit(text)):
            return name[:start], unit
    # As in `kW heat` or `heat_kwh_total`.
    for part in re.finditer(r"(?i)(?<![^\s_])[km]wh?(?![^\s_])", name):
        return name[: part.start()] + name[part.end() :], parse_unit(part[0])
    return name, None
