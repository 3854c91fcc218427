"""Where the signal is heading, for a plant that answers late.

How far a trend carries on differs between signals, so it is learnt from how far past ones did.
"""

from __future__ import annotations

from typing import Any

from heatflex_twin.compiled import jitable

FIELDS = [
    ("smooth_signal", "f8"),
    ("trend_s", "f8"),
    ("trend_from", "f8"),
    ("trend_then", "f8"),
    ("trend_xy", "f8"),
    ("trend_xx", "f8"),
]
"""What it adds to the tracker's state."""

_SMOOTHING_S = 6.0
_KEPT_SHARE = 0.995
_LONGEST_GAP_S = 60.0


@jitable
def signal_ahead(state: Any, time_s: float, step_s: float, signal: float, ahead_s: float) -> float:
    """The signal to expect in `ahead_s`."""
    state.smooth_signal += (signal - state.smooth_signal) * step_s / _SMOOTHING_S
    trend, since_s = signal - state.smooth_signal, time_s - state.trend_s
    if not 0 <= since_s < ahead_s:
        if 0 <= since_s < ahead_s + _LONGEST_GAP_S:
            moved = signal - state.trend_from
            state.trend_xy = _KEPT_SHARE * state.trend_xy + state.trend_then * moved
            state.trend_xx = _KEPT_SHARE * state.trend_xx + state.trend_then**2
        state.trend_s, state.trend_from, state.trend_then = time_s, signal, trend
    gain = min(ahead_s / _SMOOTHING_S, max(0.0, state.trend_xy / (state.trend_xx + 1e-3)))
    return min(1.0, max(-1.0, signal + gain * trend))
