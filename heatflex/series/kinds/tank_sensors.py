"""A tank's thermometers: which columns they are, and their readings as equal layers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatflex.series.account import Account
from heatflex.series.columns.matching import Match, as_chosen, missing_column, new_match
from heatflex.series.columns.tables import Tables
from heatflex.series.files.layout import Column, listing
from heatflex.series.files.source import Kind
from heatflex.series.notation.units import words
from heatflex.series.options import ReadOptions
from heatflex.series.quantities import TANK_NAME, tank_sensor

_TANK = re.compile(r"tank|buffer|puffer|speicher|ballon|accumulo")
_NO_THERMOMETER = re.compile(
    r"set ?point|soll|consigne|status|power|leistung|energ|flow|volum|heater|pump|valve|pressure"
    r"|inlet|outlet|supply|return|vorlauf|cklauf|\b(mean|average|avg|mittelwert|loss)\b"
)
_HEIGHT = re.compile(r"(?i)(\d+(?:[.,]\d+)?)[ _]?(mm|cm|m)(?![a-z\d³²])")
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_PLACES = (
    r"top|upper|oben|haut|alto|high",
    r"mid|middle|mitte|milieu|cent(er|re)",
    r"bottom|lower|unten|bas|basso|low",
)
_UPSIDE_DOWN_K = 1.0


@dataclass(frozen=True)
class TankSensors:
    matches: list[Match]
    heights: tuple[float, ...] = ()
    """Of sensors 1 to N as shares of the water's height, where they are known."""
    is_numbered_by_file: bool = False
    """The numbers come from headers, which may count from either end."""


def tank_columns(columns: Sequence[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if _TANK.search(title := words(_title(column)))
        and not _NO_THERMOMETER.search(f"{title} {column.name}")
        and column.kind in (Kind.NUMBER, Kind.BLANK)
        and all(unit.dimension == "temperature" for unit in column.units)
    ]


def find_tank_sensors(tables: Tables, options: ReadOptions, taken: Sequence[Column]) -> TankSensors:
    named = {
        int(sensor[1]): as_chosen(tables, tank_sensor(int(sensor[1])), choice)
        for name, choice in options.columns.items()
        if (sensor := TANK_NAME.fullmatch(name))
    }
    used = {match.column: number for number, matches in named.items() for match in matches}
    columns = [column for column in tank_columns(tables.columns) if column not in taken]
    guessed, heights, is_by_number = _numbered(columns, tables.account, strict=not used)
    agrees = all(guessed.get(number) is column for column, number in used.items())
    renumbers = not agrees and any(column in used for column in guessed.values())
    for number, column in guessed.items():
        is_exact = _title(column) == f"tank_{number}_c"
        is_hole = number < max(used.values(), default=0)
        if column not in used and (agrees or (not renumbers and (is_exact or is_hole))):
            named.setdefault(number, [new_match(tables, tank_sensor(number), column, is_exact)])
    last = max((number for number, matches in named.items() if matches), default=0)
    for number in range(1, max(last, 1) + 1):
        if number not in named or not last:
            leave_out = f" or leave it out with --column tank_{number}_c=none" if last else ""
            raise missing_column(tables, tank_sensor(number), leave_out)
    matches = [match for number in sorted(named) for match in named[number]]
    if options.sensor_heights and len(options.sensor_heights) != last:
        raise tables.account.error(
            f"the log has {last} tank sensors, and {len(options.sensor_heights)} heights. "
            "Give one for each, from sensor 1 on, with --sensor-heights SHARES"
        )
    if heights and agrees and not options.sensor_heights:
        tables.account.warn(
            "the headers give the sensors' heights but not the tank's, so the top sensor is taken "
            "to be as far from the top as the lowest is from the floor. Confirm or correct it "
            f"with --sensor-heights {','.join(f'{height:.3g}' for height in heights[:last])}"
        )
    heights = options.sensor_heights or (heights[:last] if agrees else ())
    return TankSensors(matches, heights, is_by_number and not any(m.is_named for m in matches))


def as_layers(
    table: pd.DataFrame, sensors: TankSensors, options: ReadOptions, account: Account
) -> pd.DataFrame:
    """`table` with `tank_1_c` to `tank_N_c` as equal layers from the top."""
    names = list(dict.fromkeys(match.quantity.name for match in sensors.matches))
    numbers = np.array([int(name.split("_")[1]) for name in names])
    if sensors.heights:
        heights = np.array(sensors.heights)[numbers - 1]
    elif _counts_from_bottom(table[names], sensors, options, account):
        heights = (numbers - 0.5) / numbers[-1]
    elif numbers[-1] == len(names):
        return table
    else:
        heights = 1 - (numbers - 0.5) / numbers[-1]
    account.note("tank", f"sensors at {', '.join(f'{h:.0%}' for h in heights)} of the height")
    account.note("tank", f"turned into {len(names)} equal layers from the top")
    readings = table[names].to_numpy()
    layers = {
        f"tank_{layer}_c": readings[:, weights > 0] @ weights[weights > 0]
        for layer, weights in enumerate(layer_weights(heights), 1)
    }
    place = table.columns.get_loc(names[0])
    others = table.drop(columns=names)
    parts = others.iloc[:, :place], pd.DataFrame(layers, table.index), others.iloc[:, place:]
    return pd.concat(parts, axis=1)


def layer_weights(heights: np.ndarray) -> np.ndarray:
    """Each sensor's share in each layer, from the top. A sensor stands for the nearest water."""
    order = np.argsort(-heights, kind="stable")
    depths = 1 - heights[order]
    own = np.concatenate([[0], (depths[1:] + depths[:-1]) / 2, [1]])
    even = np.linspace(0, 1, len(heights) + 1)[:, None]
    overlap = np.minimum(even[1:], own[1:]) - np.maximum(even[:-1], own[:-1])
    overlap = np.where(overlap > 1e-9, overlap, 0.0)[:, np.argsort(order)]
    return overlap / overlap.sum(axis=1, keepdims=True)


def _counts_from_bottom(
    readings: pd.DataFrame, sensors: TankSensors, options: ReadOptions, account: Account
) -> bool:
    """Warm water floats, in a cold tank too."""
    if options.sensors_from:
        return options.sensors_from == "bottom"
    means_c = readings.mean().dropna()
    if len(means_c) < 2 or means_c.iloc[-1] - means_c.iloc[0] < _UPSIDE_DOWN_K:
        return False
    what = f"tank sensor 1 is {means_c.iloc[-1] - means_c.iloc[0]:.1f} K colder than the last"
    if sensors.is_numbered_by_file:
        account.warn(
            f"{what}, so they count from the bottom. Confirm it with --sensors-from bottom"
        )
    else:
        account.warn(f"{what}, yet counts as the top. If it is not, give --sensors-from bottom")
    return sensors.is_numbered_by_file


def _title(column: Column) -> str:
    return column.header if _TANK.search(words(column.header)) else column.label


def _numbered(
    columns: list[Column], account: Account, strict: bool
) -> tuple[dict[int, Column], tuple[float, ...], bool]:
    """The columns by sensor number, the heights that they state, and whether they state numbers."""
    stated = {c: height for c in columns if (height := _HEIGHT.search(_title(c)))}
    if len(stated) > 1:
        metres = {
            c: float(h[1].replace(",", ".")) * _METRES[h[2].lower()] for c, h in stated.items()
        }
        ordered = sorted(metres, key=metres.__getitem__, reverse=True)
        full_m = metres[ordered[0]] + metres[ordered[-1]] or 1.0
        return dict(enumerate(ordered, 1)), tuple(metres[c] / full_m for c in ordered), False
    places = {column: place for column in columns if (place := _place(column)) is not None}
    numbers = {column: number for column in columns if (number := _number(column)) is not None}
    is_by_number = bool(numbers) and (len(set(numbers.values())) == len(numbers) >= len(places))
    ranks = numbers if is_by_number else places or numbers or dict.fromkeys(columns, 1)
    if len(set(ranks.values())) < len(ranks):
        if not strict:
            return {}, (), False
        raise account.error(
            f"the order of the tank sensors {listing(list(ranks))} is not clear. Name each from "
            "the top, starting with --column tank_1_c=NAME"
        )
    if not is_by_number:
        return dict(enumerate(sorted(ranks, key=ranks.__getitem__), 1)), (), False
    shift = 1 if 0 in numbers.values() else 0
    return {number + shift: column for column, number in numbers.items()}, (), True


def _number(column: Column) -> int | None:
    after_tank = _TANK.split(words(_title(column)))[-1]
    numbers = re.findall(r"\b0*(\d\d?)\b", after_tank)
    return int(numbers[-1]) if numbers else None


def _place(column: Column) -> float | None:
    """From 0 at the top to 2 at the bottom; `upper middle` lies between."""
    title = words(_title(column))
    found = [n for n, place in enumerate(_PLACES) if re.search(rf"\b({place})\b", title)]
    return sum(found) / len(found) if found else None
