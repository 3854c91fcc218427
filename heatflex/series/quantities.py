"""What can be read: each quantity with its names, its units and its plausible range."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from heatflex.series.notation.units import CELSIUS, HERTZ, PER_UNIT, PERCENT, Dimension, Unit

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

    def optional(self) -> Quantity:
        return replace(self, required=False)


_HEAT = (
    r"heat|therm|wa?e?rme|w rme|heiz|chaleur|chauff|calor|termic|varme|lampo|ciepl|tepl|toplot"
    r"|тепл|^q( dot| th| h)?$|\b[pq] ?th\b"
)
_DEMAND = r"demand|load|bedarf|last\b|besoin|fabbisogno|vraag|behov|building|gebaude"
_ELECTRIC = r"ele[ck]tr|\belec\b|strom|\bel\b|\bpel\b|sahko|compressor|verdichter|kompressor"
_NO_POWER = (
    r"temp|flow|volum|durchfl|price|preis|cost|status|state|mode|set ?point|soll|cool|kalte|kuhl"
    r"|solar|\bpv\b|\bgas\b|\bcop\b|speed|hours|stunden|\bid\b|index$"
)
_ANY_POWER = (
    r"|(total |mean |average )?(power|value|values|energy|consumption|meter|reading|register"
    r"|meter reading|leistung|wert|messwert|energie|verbrauch|za?e?hlerstand|puissance|valeur"
    r"|potenza|potencia|vermogen|effekt|energi|forbrug|teho|moc|vykon|p|e)( total| register)?"
)
_NO_READING = r"set ?point|soll|consigne|status|humid|feuchte|\brh\b|dew|wind|pressure|lockout"

HEAT_DEMAND = Quantity(
    "heat_kw", "heat demand", ("power", "energy"), 0.0, 1e7,
    synonyms=f"{_HEAT}|{_DEMAND}", unlike=f"{_NO_POWER}|{_ELECTRIC}", vague=_ANY_POWER, noise=0.5,
)  # fmt: skip
OUTDOOR = Quantity(
    "outdoor_c", "outdoor temperature", ("temperature",), -70.0, 60.0,
    synonyms=(
        r"outdoor|outside|ambient|\bamb\b|\bt ?(out|amb|ext|air|a)$|temp\w* (out|ext|air)$"
        r"|^(out|ext|air|oa) temp|^(at|oat|t ?2 ?m?)$|temperature 2 ?m|dry ?bulb|weather"
        r"|au(ss|s| )en|luftt|exter[inm]|estern|buiten|\bude|\bute|ulko|zewn|venkov|spolj|vanjsk"
        r"|наруж"
    ),
    unlike=_NO_READING, vague=r"|t|temp|temperat\w+|values?",
    usual_unit=CELSIUS, placeholders=_THERMOMETER,
)  # fmt: skip
PRICE = Quantity(
    "price_per_mwh", "price", ("price",), -1e5, 1e6,
    synonyms=r"price|preis|prix|prezzo|precio|preco|prijs|pris|hinta|cena|\blmp\b|spot|day ahead",
    vague=".*", placeholders=(-999.0, -9999.0, -99999.0, 99999.0, 999999.0, 65535.0, -32768.0),
)  # fmt: skip
SIGNAL = Quantity(
    "signal", "regulation signal", ("share",), -1.0, 1.0,
    synonyms=r"signal|segnale|senal|signaal|regulation|\breg ?[ad]?\b|\bagc\b|\bafrr\b|activation",
    unlike=r"strength|quality", vague=r"values?|wert|w",
    usual_unit=PER_UNIT, noise=0.001, scale=0.01,
)  # fmt: skip
FREQUENCY = Quantity(
    "frequency_hz", "grid frequency", ("frequency",), 45.0, 65.0,
    synonyms=r"freq|frecuen|frekven|taajuus", unlike=r"compressor|verdichter|deviation|quality",
    vague=r"values?|wert|f|", usual_unit=HERTZ, placeholders=(0.0, *_ANY_SENSOR),
)  # fmt: skip

# In a plant log, noise around zero and the heat that a defrost takes back are measurements.
ELECTRIC = Quantity(
    "electric_kw", "electric power", ("power", "energy"), -0.9, 1e6,
    synonyms=_ELECTRIC, unlike=_NO_POWER, vague="power|leistung|puissance",
)  # fmt: skip
LOGGED_DEMAND = Quantity(
    "demand_kw", "heat drawn by the building", ("power", "energy"), -0.9, 1e7,
    synonyms=_DEMAND, unlike=HEAT_DEMAND.unlike,
)  # fmt: skip
HEAT_OUTPUT = Quantity(
    "heat_kw", "heat pump's output", ("power", "energy"), -90.0, 1e7,
    synonyms=_HEAT, unlike=f"{HEAT_DEMAND.unlike}|{_DEMAND}", required=False,
)  # fmt: skip
SPEED = Quantity(
    "speed_pct", "compressor speed", ("share",), 0.0, 150.0,
    synonyms=r"speed|drehzahl|vitesse|velocit|toerental|modulation",
    unlike=r"fan|wind|(?<!heat )pump|rpm|\bhz\b", usual_unit=PERCENT, noise=0.9, required=False,
    placeholders=(),
)  # fmt: skip
SOURCE = Quantity(
    "source_c", "source temperature", ("temperature",), -70.0, 90.0,
    synonyms=r"source|brine|quelle|\bsole|sorgente|\bbron", unlike=_NO_READING,
    usual_unit=CELSIUS, placeholders=_THERMOMETER, required=False,
)  # fmt: skip

NAMES = tuple(
    quantity.name
    for quantity in (
        HEAT_DEMAND,
        OUTDOOR,
        SIGNAL,
        FREQUENCY,
        PRICE,
        ELECTRIC,
        LOGGED_DEMAND,
        SPEED,
        SOURCE,
    )
)
TANK_NAME = re.compile(r"tank_([1-9]\d?)_c")
_TANK = r"(?:tank|buffer|puffer|speicher|ballon|accumulo)[a-z ]* 0*"
TANK_HEADER = re.compile(_TANK + r"(\d\d?)\b")


def tank_sensor(number: int) -> Quantity:
    """The tank's thermometer `number`, counted from the top."""
    return Quantity(
        f"tank_{number}_c", f"tank temperature {number}", ("temperature",), -20.0, 130.0,
        synonyms=rf"{_TANK}{number}\b", unlike=_NO_READING,
        usual_unit=CELSIUS, placeholders=_THERMOMETER,
    )  # fmt: skip
