"""Keeping a late pool's answer large enough to count as delivered.

The aim that comes closest to a restless signal makes less of each move than was asked. Below 0.7
of it, an operator counts the whole hour as not delivered.
"""

from __future__ import annotations

from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S

# Making up costs precision, so it begins only here, with a margin for an hour's scatter.
_LEAST_SLOPE = 0.8
_MOST_GAIN = 0.3
_AVERAGED_S = 600.0
# A request that lasts this long is met in full anyway.
_LASTING_S = 300.0
_TINY_KW = 1e-9


class ResponseSize:
    def __init__(self) -> None:
        self._requests_kw: list[float] = []
        self._asked_kw2 = self._answered_kw2 = self._gain = self._lasting = 0.0

    def note(self, request_kw: float, response_kw: float, late: int) -> None:
        """Once a sample. The response is to the request of `late` samples ago."""
        if not late:  # A prompt pool's aim leaves nothing out.
            self._gain = 0.0
            return
        self._requests_kw = [*self._requests_kw[-late:], request_kw]
        if abs(asked_kw := self._requests_kw[0]) < _TINY_KW:
            return
        weight = SAMPLE_S / _AVERAGED_S
        self._asked_kw2 += (asked_kw * asked_kw - self._asked_kw2) * weight
        self._answered_kw2 += (asked_kw * response_kw - self._answered_kw2) * weight
        lacking = _LEAST_SLOPE - min(1.0, max(0.0, self._answered_kw2 / self._asked_kw2))
        self._gain = min(_MOST_GAIN, max(0.0, self._gain + lacking * weight))

    def made_up(self, signal: float) -> float:
        """What to add to the aim. Call it at each step of the signal."""
        self._lasting += (signal - self._lasting) * SIGNAL_STEP_S / _LASTING_S
        return self._gain * (signal - self._lasting)
