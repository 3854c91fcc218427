"""Heat from a flow and two temperatures, where a log has no heat meter."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heatflex.series.account import Account
from heatflex.series.columns.matching import Match, best_columns
from heatflex.series.columns.tables import Tables
from heatflex.series.quantities import Quantity, flow_meter
from heatflex.series.reader import Measured
from heatflex.series.times.grid import combine

WATER_KJ_PER_L_K = 4.16
"""Within 1.3 % from 5 to 60 °C. Glycol carries less."""


def is_told_as_flow(heat: Quantity, chosen: Mapping[str, str]) -> bool:
    return any(chosen.get(part.name, "none").lower() != "none" for part in flow_meter(heat))


def has_flow_meter(tables: Tables, heat: Quantity, taken: Sequence[Match] = ()) -> bool:
    free = [c for c in tables.columns if all(c is not match.column for match in taken)]
    return all(best_columns(free, part)[1] for part in flow_meter(heat))


def confirming_flags(matches: Sequence[Match], heat: Quantity) -> str:
    names = [part.name for part in flow_meter(heat)]
    return " ".join(match.flag for match in matches if match.quantity.name in names)


def with_heat_from_flow(
    measured: Measured, heat: Quantity, account: Account, cools: bool | None = None
) -> Measured:
    """`measured`, with `heat` in the place of its flow and temperatures, if it has those."""
    names = [part.name for part in flow_meter(heat)]
    if names[0] not in measured:
        return measured
    warmer_first = [names[0], names[2], names[1]] if cools else names
    spans = combine([measured[name][1] for name in warmer_first], _heat_kw)
    flow, supply, back = (measured[name][0] for name in names)
    if np.nansum(spans.values * spans.lengths_ms) < 0:
        swapped = (
            f"{one.flag.partition('=')[0]}={other.flag.partition('=')[2]}"
            for one, other in ((supply, back), (back, supply))
        )
        raise account.error(
            f"the supply, column {supply.column}, is {'warmer' if cools else 'colder'} than the "
            f"return, column {back.column}. If they are swapped, give {' '.join(swapped)}"
        )
    spread = "return - supply" if cools else "supply - return"
    account.note(heat.name, f"flow × ({spread}) × {WATER_KJ_PER_L_K} kJ/(l·K)")
    derived = heat.name, (replace(flow, quantity=heat), spans)
    return dict(
        derived if name == names[0] else (name, own)
        for name, own in measured.items()
        if name not in names[1:]
    )


def _heat_kw(flow_l_per_s: np.ndarray, supply_c: np.ndarray, return_c: np.ndarray) -> np.ndarray:
    # Without a flow, temperatures are often not logged, and do not matter.
    return np.where(flow_l_per_s == 0, 0.0, flow_l_per_s * (supply_c - return_c) * WATER_KJ_PER_L_K)
