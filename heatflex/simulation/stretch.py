"""What one stretch of a run is played on, and where its samples go in a trace."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from heatflex.accounting.trace import SENSED_BACKUP, SENSED_ROOMS, TRACE, Array
from heatflex.equipment.band import supply_limit_c
from heatflex.equipment.room_band import room_band_k
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex.simulation.inputs import Inputs
from heatflex.site import Site
from heatflex_twin.compiled import jitable
from heatflex_twin.physics.plant import TICK_S, TRUTH

TICKS_PER_SAMPLE = round(SAMPLE_S / TICK_S)
TICKS_PER_SIGNAL = round(SIGNAL_STEP_S / TICK_S)
_AHEAD_SAMPLES = 4 * 3600 // SAMPLE_S
FIRST_TRUTH, FIRST_SENSOR = TRACE.index(TRUTH[0]), len(TRACE)
AFTER_TRUTH = FIRST_TRUTH + len(TRUTH)
_BUSY, _HOT_WATER = TRACE.index("busy"), TRACE.index("sensed_hot_water_c")
BACKUP, BACKUP_SETPOINT = map(TRACE.index, SENSED_BACKUP)
SENSED_ROOM, ROOM_OFFSET, SUN = map(TRACE.index, SENSED_ROOMS)
_TIME, _SIGNAL, _BASE, _RESERVE, _ELECTRIC, _CONTROLLED = map(
    TRACE.index, ("time_s", "signal", "base_kw", "reserve_kw", "electric_kw", "controlled")
)


class Stretch(NamedTuple):
    """A row every 10 s; the signal has a column for each 2 s of it."""

    signal: Array
    demand_kw: Array
    outdoor_c: Array
    tapped_kw: Array
    needed_c: Array
    limit_kw: Array
    room_request_k: Array
    room_band_k: Array
    """The offset that the tracker asks for, and the driver's limit to it."""

    @classmethod
    def of(cls, site: Site, inputs: Inputs, start_s: float, samples: int) -> Stretch:
        signal_times_s = np.arange(start_s, start_s + samples * SAMPLE_S, SIGNAL_STEP_S)
        times_s = signal_times_s[:: SAMPLE_S // SIGNAL_STEP_S]
        signal = inputs.signal(signal_times_s).reshape(samples, -1)
        outdoor_c = inputs.outdoor_c(times_s)
        return cls(
            signal,
            inputs.demand_kw(times_s),
            outdoor_c,
            inputs.tapped_kw(times_s),
            needed_supply_c(site, outdoor_c),
            inputs.grid_limits.limit_kw(times_s, inputs.zone),
            *np.zeros((2, samples)),
        )

    def with_offsets(self, site: Site, start_s: float, asked: Callable[[Array], Array]) -> Stretch:
        """`site` is the controllers', and `asked` gives the tracker's offsets by time."""
        if not site.building.is_used:
            return self
        times_s = start_s + SAMPLE_S * np.arange(len(self.demand_kw), dtype=float)
        return self._replace(room_request_k=asked(times_s), room_band_k=room_band_k(site, times_s))


class Stretches:
    """Works out some hours at a time, which takes little longer than a quarter of one."""

    def __init__(self, site: Site, inputs: Inputs) -> None:
        self._site, self._inputs = site, inputs
        self._start_s, self._ahead = 0.0, Stretch._make(np.zeros((len(Stretch._fields), 0)))

    def at(self, start_s: float, samples: int) -> Stretch:
        first, odd_s = divmod(start_s - self._start_s, SAMPLE_S)
        if odd_s or not 0 <= first <= len(self._ahead.demand_kw) - samples:
            first, self._start_s = 0, start_s
            self._ahead = Stretch.of(
                self._site, self._inputs, start_s, max(samples, _AHEAD_SAMPLES)
            )
        rows = slice(int(first), int(first) + samples)
        return Stretch._make([column[rows] for column in self._ahead])


def needed_supply_c(site: Site, outdoor_c: Array) -> Array:
    """NaN without a heating curve, where the plant's own parameters say what is needed."""
    return supply_limit_c(site, outdoor_c) + (0.0 if site.heating_curve.outdoor_c else np.nan)


@jitable
def note_tracking(
    row: Array,
    time_s: float,
    signal: float,
    electric_kw: float,
    hot_water_c: float,
    told: tuple[float, float, float, float],
) -> None:
    """`told` is what `controls.reported` gives."""
    row[_TIME], row[_SIGNAL], row[_ELECTRIC] = time_s, signal, electric_kw
    row[_BASE], row[_RESERVE], row[_CONTROLLED], row[_BUSY] = told
    row[_HOT_WATER] = hot_water_c
