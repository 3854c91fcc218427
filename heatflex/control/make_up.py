"""Making up for a response that has been too small or too large, in a plant that cannot help it.

A slow ramp cuts the signal's peaks, and an oil return takes the compressor away for minutes. The
tracker then aims beyond the signal, or short of it, until the hour's response has its due size.
"""

from __future__ import annotations

import math
from typing import Any

from heatflex.intervals import HOUR_S
from heatflex_twin.compiled import jitable

FIELDS = [
    ("late_signal", "f8"),
    ("signal_square", "f8"),  # The mean of the last minutes.
    ("asked_square_s", "f8"),  # This hour's sums of signal times signal,
    ("answered_square_s", "f8"),  # and times answer. Their ratio is the response's size.
    ("summed_hour", "f8"),
]
"""What it adds to the tracker's state."""

# Making up costs precision, so a response this near the request is left alone.
_LEFT_ALONE_SHARE = 0.15
_MEMORY_S = 300.0
_LEAST_SQUARE = 0.002
# It is made up within this share of the time that is left, since the signal may calm down.
_HASTE_SHARE, _LEAST_TIME_S = 0.3, 20.0
# In shares of the reserve. The compressor's range is a little wider than the largest one.
_MOST_PUSH, _FURTHEST = 0.4, 1.1


@jitable
def note_answer(
    state: Any, time_s: float, step_s: float, signal: float, electric_kw: float, late_s: float
) -> None:
    """The meter shows the answer to the signal of `late_s` ago."""
    if time_s // HOUR_S != state.summed_hour:
        state.summed_hour = time_s // HOUR_S
        state.asked_square_s = state.answered_square_s = 0.0
    state.late_signal += (signal - state.late_signal) * step_s / late_s
    state.signal_square += (signal * signal - state.signal_square) * step_s / _MEMORY_S
    if state.reserve_kw > 0 and not math.isnan(electric_kw):
        answer = (electric_kw - state.base_kw) / state.reserve_kw
        state.asked_square_s += state.late_signal * state.late_signal * step_s
        state.answered_square_s += state.late_signal * answer * step_s


@jitable
def corrected(state: Any, signal: float, left_s: float) -> float:
    """The signal to aim at, with a reserve for another `left_s` of this hour."""
    owed_s = state.asked_square_s - state.answered_square_s
    spared_s = _LEFT_ALONE_SHARE * state.asked_square_s
    owed_s -= min(spared_s, max(-spared_s, owed_s))
    coming_s = (state.signal_square + _LEAST_SQUARE) * (_HASTE_SHARE * left_s + _LEAST_TIME_S)
    push = min(_MOST_PUSH, max(-_MOST_PUSH, max(-1.0, owed_s / coming_s) * signal))
    return float(min(_FURTHEST, max(-_FURTHEST, signal + push)))
