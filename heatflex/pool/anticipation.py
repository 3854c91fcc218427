"""Aiming ahead of the signal, for members that answer late.

The aim is a weighted sum of the signal's last minute. The weights are those that would have put
the members' answer closest to the signal so far, so only its statistics are learnt.
"""

from __future__ import annotations

import numpy as np

from heatflex.intervals import INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S
from heatflex.pool.offers import Array

ANSWER_STEPS = 32
"""Steps of the signal after which an order has had all its effect."""

_POWER_LAG_S = 6.0
_STEPS_BACK = np.array([1, 2, 4, 7, 11, 16, 23, 32])
_BATCH = INTERVAL_S // SIGNAL_STEP_S
_OVERLAP = ANSWER_STEPS + _STEPS_BACK[-1]
_KEPT_SHARE = 0.98
# The price of moving the compressors, which ramp slowly and wear, against that of a miss.
_MOVE_PRICE = 0.05
_PRIOR = 0.02


def answer_weights(delay_s: float) -> Array:
    """How much of the order given 1, 2, ... steps ago the meters show: a dead time, then a lag."""
    dead_s = min(max(0.0, delay_s - _POWER_LAG_S), ANSWER_STEPS * SIGNAL_STEP_S / 2)
    since_s = np.maximum(0.0, SIGNAL_STEP_S * np.arange(ANSWER_STEPS + 1) - dead_s)
    weights = -np.diff(np.exp(-since_s / _POWER_LAG_S))
    return weights / weights.sum()


class Anticipation:
    def __init__(self) -> None:
        self._past = np.zeros(_OVERLAP + _BATCH)
        self._filled, self._step = int(_OVERLAP), -1
        count = len(_STEPS_BACK)
        self._squares, self._products = np.zeros((count, count)), np.zeros(count)
        self._weights = np.zeros(count)

    def aim(self, now_s: float, signal: float, delay_s: float) -> float:
        """What to ask of members that answer after `delay_s`."""
        step = int(now_s // SIGNAL_STEP_S)
        for _ in range(min(abs(step - self._step), ANSWER_STEPS)):
            if self._filled == len(self._past):
                self._learn(delay_s)
            self._past[self._filled] = signal
            self._filled += 1
        self._step = step
        changes = signal - self._past[self._filled - 1 - _STEPS_BACK]
        return min(1.0, max(-1.0, signal + float(changes @ self._weights)))

    def _learn(self, delay_s: float) -> None:
        past, answer = self._past, np.append(0.0, answer_weights(delay_s))
        columns = np.array([past, *(past - np.roll(past, back) for back in _STEPS_BACK)])
        answers = np.array([np.convolve(own, answer)[_OVERLAP : len(past)] for own in columns])
        moves = np.diff(columns)[:, _OVERLAP - 1 :]
        # An operator allows one sample for the answer.
        misses = np.roll(past, SAMPLE_S // SIGNAL_STEP_S)[_OVERLAP:] - answers[0]
        squares = answers[1:] @ answers[1:].T + _MOVE_PRICE * moves[1:] @ moves[1:].T
        products = answers[1:] @ misses - _MOVE_PRICE * moves[1:] @ moves[0]
        self._squares = _KEPT_SHARE * self._squares + squares
        self._products = _KEPT_SHARE * self._products + products
        prior = _PRIOR * np.eye(len(products))
        self._weights[:] = np.linalg.solve(self._squares + prior, self._products)
        past[:_OVERLAP], self._filled = past[-_OVERLAP:], int(_OVERLAP)
