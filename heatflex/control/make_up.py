"""Making up for a response that has been too small, in a plant that answers slowly.

A slow ramp cuts the signal's peaks, and an oil return takes the compressor away for minutes. The
tracker then aims further than the signal, until the hour's response has its due size.
"""

from __future__ import annotations

import math
from typing import Any

from heatflex_twin.compiled import jitable

FIELDS = [("late_signal", "f8"), ("owed_s", "f8"), ("owed_hour", "f8")]
"""What it adds to the tracker's state."""

# Aiming further costs precision, so a response of this share of the request is left alone.
_DUE_SHARE = 0.85
# Each second of the whole reserve that is owed adds this much to the aim, up to the limit.
_GAIN_PER_S, _MOST_GAIN = 0.05, 0.4
# The compressor's range is a little wider than the largest reserve.
_FURTHEST = 1.1


@jitable
def note_answer(
    state: Any, time_s: float, step_s: float, signal: float, electric_kw: float, late_s: float
) -> None:
    """The meter shows the answer to the signal of `late_s` ago."""
    if time_s // 3600 != state.owed_hour:
        state.owed_hour, state.owed_s = time_s // 3600, 0.0
    state.late_signal += (signal - state.late_signal) * step_s / late_s
    if state.reserve_kw > 0 and not math.isnan(electric_kw):
        answer = (electric_kw - state.base_kw) / state.reserve_kw
        state.owed_s += state.late_signal * (_DUE_SHARE * state.late_signal - answer) * step_s


@jitable
def enlarged(state: Any, signal: float) -> float:
    gain = min(_MOST_GAIN, max(0.0, _GAIN_PER_S * state.owed_s))
    return min(_FURTHEST, max(-_FURTHEST, signal * (1 + gain)))
