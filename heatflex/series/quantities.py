"""What can be read: each quantity with its names, its units and its plausible range."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from heatflex.series.notation.units import (
    CELSIUS,
    HERTZ,
    PER_UNIT,
    PERCENT,
    PRICE_WORDS,
    WATTS_PER_M2,
    Dimension,
    Unit,
)

_NINES = (999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
_FULL_WORDS = (32767.0, 32768.0, 65535.0, 3276.7, 3276.8, 6553.5, 2147483647.0, 4294967295.0)
_ANY_SENSOR = (*_NINES, *_FULL_WORDS, *(-n for n in (*_NINES, *_FULL_WORDS, 99.0, 99.9)))
_THERMOMETER = (*_ANY_SENSOR, -39.9, -40.0, -49.9, -50.0, -60.0, -127.0, 85.0, 99.0, 99.9, 127.0)


@dataclass(frozen=True)
class Quantity:
    """One column of a clean table. The patterns apply to a header's `units.words`."""

    name: str
    label: str
    dimensions: tuple[Dimension, ...]
    low: float
    high: float
    synonyms: str
    """Found anywhere in a header that names this quantity."""
    unlike: str = "$^"
    """Found in a header that names something else."""
    vague: str = "$^"
    """A whole header that may mean this quantity, if nothing names it better."""
    usual_unit: Unit | None = None
    """Taken where the file states none. Without it, the user is asked."""
    placeholders: tuple[float, ...] = _ANY_SENSOR
    noise: float = 0.0
    """A value this little outside the range is moved onto its edge."""
    scale: float = 1.0
    """From the dimension's own unit to this quantity's."""
    required: bool = True
    dips_in_defrost: bool = False
    """Whether short spells below `low` are measurements: a defrost takes heat back."""
    frozen_after_h: float | None = None
    """A lively reading that rests for so long comes from a frozen meter."""

    def optional(self) -> Quantity:
        return replace(self, required=False)


_HEAT = (
    r"heat|therm|wa?e?rme|w rme|heiz|chaleur|chauff|calor|termic|varme|lampo|ciepl|tepl|toplot"
    r"|тепл|^q( dot| th| h)?$|\b[pq] ?th\b"
)
_DEMAND = r"demand|load|bedarf|last\b|besoin|fabbisogno|vraag|behov|building|gebaude"
_ELECTRIC = r"ele[ck]tr|\belec\b|strom|\bel\b|\bpel\b|sahko|compressor|verdichter|kompressor"
_COOLING = r"cool|kae?lte|kue?hl|chilled|\bchw\b|froid|frigori|raffresc|koude|\bkyl"
_NO_METER = (
    r"temp|flow|volum|durchfl|price|preis|cost|status|state|mode|set ?point|soll"
    r"|solar|\bpv\b|\bgas\b|\bcop\b|speed|hours|stunden|\bid\b|index$"
)
_NO_POWER = f"{_NO_METER}|cool|kalte|kuhl"
_ANY_POWER = (
    r"|(total |mean |average )?(power|value|values|energy|consumption|meter|reading|register"
    r"|meter reading|leistung|wert|messwert|energie|verbrauch|za?e?hlerstand|puissance|valeur"
    r"|potenza|potencia|vermogen|effekt|energi|forbrug|teho|moc|vykon|p|e)( total| register)?"
)
_NO_READING = r"set ?point|soll|consigne|status|humid|feuchte|\brh\b|dew|wind|pressure|lockout"

HEAT_DEMAND = Quantity(
    "heat_kw", "heat demand", ("power", "energy"), 0.0, 1e7,
    synonyms=f"{_HEAT}|{_DEMAND}", unlike=f"{_NO_POWER}|{_ELECTRIC}", vague=_ANY_POWER, noise=0.5,
    dips_in_defrost=True, frozen_after_h=6,
)  # fmt: skip
COOLING_DEMAND = replace(
    HEAT_DEMAND, name="cooling_kw", label="cooling demand", synonyms=_COOLING, vague="$^",
    unlike=f"{_NO_METER}|{_ELECTRIC}|tower|\\bfan", dips_in_defrost=False,
)  # fmt: skip
OUTDOOR = Quantity(
    "outdoor_c", "outdoor temperature", ("temperature",), -70.0, 60.0,
    synonyms=(
        r"outdoor|outside|ambient|\bamb\b|\bt ?(out|amb|ext|air|a)$|temp\w* (out|ext|air)$"
        r"|^(out|ext|air|oa) temp|^(at|oat|t ?2 ?m?)$|temperature 2 ?m|dry ?bulb|weather"
        r"|au(ss|s| )en|luftt|exter[inm]|estern|buiten|\bude|\bute|ulko|zewn|venkov|spolj|vanjsk"
        r"|наруж"
    ),
    unlike=f"{_NO_READING}|water|wasser", vague=r"|t|temp|temperat\w+|values?",
    usual_unit=CELSIUS, placeholders=_THERMOMETER, frozen_after_h=24,
)  # fmt: skip
PRICE = Quantity(
    "price_per_mwh", "price", ("price",), -1e5, 1e6,
    synonyms=PRICE_WORDS, unlike=r"congestion|losses|marginal loss",
    vague=".*", placeholders=(-999.0, -9999.0, -99999.0, 99999.0, 999999.0, 65535.0, -32768.0),
)  # fmt: skip
UP_PRICE = replace(PRICE, name="up_per_mwh", label="price for consuming less", required=False)
DOWN_PRICE = replace(PRICE, name="down_per_mwh", label="price for consuming more", required=False)
SIGNAL = Quantity(
    "signal", "regulation signal", ("share",), -1.0, 1.0,
    synonyms=r"signal|segnale|senal|signaal|regulation|\breg ?[ad]?\b|\bagc\b|\bafrr\b|activation",
    unlike=r"strength|quality", vague=r"values?|wert|w",
    usual_unit=PER_UNIT, noise=0.001, scale=0.01,
)  # fmt: skip
FREQUENCY = Quantity(
    "frequency_hz", "grid frequency", ("frequency",), 45.0, 65.0,
    synonyms=r"freq|frecuen|frekven|taajuus", unlike=r"compressor|verdichter|quality",
    vague=r"values?|wert|f|", usual_unit=HERTZ, placeholders=(0.0, *_ANY_SENSOR),
)  # fmt: skip

# In a plant log, noise around zero and the heat that a defrost takes back are measurements.
_BACKUP = r"back ?up|auxiliary heat|immersion|heizstab|zusatzheiz"
ELECTRIC = Quantity(
    "electric_kw", "electric power", ("power", "energy"), -0.9, 1e6,
    synonyms=_ELECTRIC, unlike=f"{_NO_POWER}|{_BACKUP}|freq",
    vague="(input )?power( in(put)?)?|leistung|puissance",
)  # fmt: skip
LOGGED_DEMAND = Quantity(
    "demand_kw", "heat drawn by the building", ("power", "energy"), -0.9, 1e7,
    synonyms=_DEMAND, unlike=HEAT_DEMAND.unlike, required=False, dips_in_defrost=True,
    frozen_after_h=6,
)  # fmt: skip
HEAT_OUTPUT = Quantity(
    "heat_kw", "heat pump's output", ("power", "energy"), -90.0, 1e7,
    synonyms=_HEAT, unlike=f"{HEAT_DEMAND.unlike}|{_DEMAND}|{_BACKUP}|heater", required=False,
    dips_in_defrost=True, frozen_after_h=6,
)  # fmt: skip
LOGGED_COOLING = replace(
    LOGGED_DEMAND, label="cooling drawn by the building", unlike=COOLING_DEMAND.unlike
)
COOLING_OUTPUT = replace(
    HEAT_OUTPUT, label="chiller's output", synonyms=_COOLING,
    unlike=f"{COOLING_DEMAND.unlike}|{_DEMAND}|{_BACKUP}",
)  # fmt: skip
BACKUP = Quantity(
    "backup_kw", "backup heater's heat", ("power", "energy"), -0.9, 1e7,
    synonyms=_BACKUP, unlike=_NO_POWER, required=False,
)  # fmt: skip
SPEED = Quantity(
    "speed_pct", "compressor speed", ("share", "frequency"), 0.0, 150.0,
    synonyms=r"speed|drehzahl|vitesse|velocit|toerental|modulation|(compressor|verdichter) ?freq",
    unlike=r"fan|wind|(?<!heat )pump", usual_unit=PERCENT, noise=0.9, required=False,
    placeholders=(),
)  # fmt: skip
SOURCE = Quantity(
    "source_c", "source temperature", ("temperature",), -70.0, 90.0,
    synonyms=r"source|brine|quelle|\bsole|sorgente|\bbron", unlike=_NO_READING,
    usual_unit=CELSIUS, placeholders=_THERMOMETER, required=False,
)  # fmt: skip
ROOM = Quantity(
    "room_c", "room temperature", ("temperature",), -10.0, 50.0,
    synonyms=(
        r"room|indoor|inside|\bzone|\bspace|living|kitchen|raum|innen|zimmer|int[ei]ri[eo]u?r|binnen"
        r"|\binne|\brum|\bsisa|^t ?(i|in|int)$|temp\w* (in|int)$"
    ),
    unlike=(
        f"{_NO_READING}|\\bsp\\b|target|offset|plant|boiler|technik|heiz|\\bco ?2|supply|return"
        "|discharge|valve|damper|occup|count|flow|volum|outdoor|outside"
    ),
    usual_unit=CELSIUS, placeholders=(0.0, *_THERMOMETER), required=False,
)  # fmt: skip
SUN = Quantity(
    "sun_w_per_m2", "sun", ("irradiance",), 0.0, 1600.0,
    synonyms=r"\bsun\b|solar|irradia|radiation|strahlung|straling|rayonnement|\bghi\b",
    unlike=r"diffus|direct|\b(dhi|dni|pv)\b|long ?wave|temp|angle|elevation|azimuth|hours",
    usual_unit=WATTS_PER_M2, noise=20.0, required=False,
)  # fmt: skip
ROOM_OFFSET = Quantity(
    "room_offset_k", "room offset", ("temperature",), -10.0, 10.0,
    synonyms="$^", usual_unit=CELSIUS, required=False,
)  # fmt: skip


class FlowMeter(NamedTuple):
    """A flow and two temperatures, which stand in for a heat meter."""

    flow: Quantity
    supply: Quantity
    back: Quantity


def flow_meter(heat: Quantity) -> FlowMeter:
    """For `demand_kw`, these are `demand_flow`, `demand_supply_c` and `demand_return_c`."""
    side = heat.name.removesuffix("_kw")
    flow = Quantity(
        f"{side}_flow", "flow of water", ("flow",), 0.0, 1e5,
        synonyms=r"flow|durchfl|volumenstrom|debit|portata|caudal", unlike=r"temp|total",
        vague=".*", noise=0.01,
    )  # fmt: skip
    supply, back = (
        Quantity(
            f"{side}_{end}_c", f"{end} temperature", ("temperature",), -20.0, 160.0,
            synonyms=synonyms, unlike=f"{_NO_READING}|brine|source|sole|air|delta|rate",
            usual_unit=CELSIUS, placeholders=_THERMOMETER,
        )
        for end, synonyms in (
            ("supply", r"supply|outlet|leaving|vorlauf|flow t|depart|mandata|\b(vl|hwst?|lwt)\b"),
            ("return", r"return|inlet|entering|rue?cklauf|retour|ritorno|\b(rl|hwrt?|ewt)\b"),
        )
    )  # fmt: skip
    return FlowMeter(flow, supply, back)


_NAMED = (
    HEAT_DEMAND, OUTDOOR, SIGNAL, FREQUENCY, PRICE, UP_PRICE, DOWN_PRICE, ELECTRIC, LOGGED_DEMAND,
    BACKUP, SPEED, SOURCE, *flow_meter(HEAT_DEMAND), *flow_meter(LOGGED_DEMAND), COOLING_DEMAND,
    ROOM, SUN,
)  # fmt: skip
NAMES = tuple(quantity.name for quantity in _NAMED)
TANK_NAME = re.compile(r"tank_([1-9]\d?)_c")


def tank_sensor(number: int) -> Quantity:
    """The tank's thermometer `number`. Its column is found together with the others."""
    return Quantity(
        f"tank_{number}_c", f"tank temperature {number}", ("temperature",), -20.0, 130.0,
        synonyms="$^", usual_unit=CELSIUS, placeholders=_THERMOMETER,
    )  # fmt: skip
