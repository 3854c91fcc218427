"""An estimate of PJM's performance score: accuracy, delay, precision and their mean."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from heatflex.intervals import SAMPLE_S

Array = NDArray[np.float64]

QUALIFYING_SCORE = 0.75
STAYING_SCORE = 0.40
ROLLING_HOURS = 20

_HOUR = 3600 // SAMPLE_S
_WINDOW = 300 // SAMPLE_S + 1
_SHIFTS_S = np.arange(0, 301, SAMPLE_S)
_DELAY_SCORES = np.minimum(1.0, (310 - _SHIFTS_S) / 300)[:, None]
LOOK_AHEAD = _WINDOW + len(_SHIFTS_S) - 2
"""Samples past an hour's end that its last windows reach."""
_FEWEST_SAMPLES = _WINDOW // 2
_FLAT_SHARE = 0.05
# Pure noise reaches this many standard errors at one of the 31 shifts in one window of twenty.
_NOISE_ERRORS = 2.9


class HourScore(NamedTuple):
    start_s: float
    reserve_kw: float
    """Mean over the hour; its weight among the hours."""
    accuracy: float
    delay: float
    precision: float
    composite: float
    rolling: float
    """Mean composite of the last `ROLLING_HOURS` hours that had a reserve."""


def hourly_scores(
    start_s: float, signal: Array, base_kw: Array, reserve_kw: Array, electric_kw: Array
) -> list[HourScore]:
    """Score samples that lie 10 s apart, hour by hour from `start_s`.

    Only samples with a reserve and a signal count, and an hour without any has no score.
    A sample without power counts as no response.
    """
    scores: list[HourScore] = []
    for first, weight_kw, parts in _hours(signal, base_kw, reserve_kw, electric_kw):
        composite = sum(parts) / 3
        recent = [*(hour.composite for hour in scores[1 - ROLLING_HOURS :]), composite]
        hour_s = start_s + first * SAMPLE_S
        scores.append(HourScore(hour_s, weight_kw, *parts, composite, sum(recent) / len(recent)))
    return scores


def _hours(
    signal: Array, base_kw: Array, reserve_kw: Array, electric_kw: Array
) -> Iterator[tuple[int, float, tuple[float, float, float]]]:
    for first in range(0, len(signal), _HOUR):
        span = slice(first, first + _HOUR + LOOK_AHEAD)
        reserve = np.where(np.isnan(signal[span]), 0.0, reserve_kw[span])
        if not reserve[:_HOUR].any():
            continue
        request_kw = np.nan_to_num(signal[span]) * reserve
        response_kw = np.nan_to_num(electric_kw[span] - base_kw[span])
        padded = np.zeros((3, _HOUR + LOOK_AHEAD))
        padded[:, : len(reserve)] = request_kw, response_kw, reserve
        request_kw, response_kw, reserve = padded
        accuracy, delay = _accuracy_and_delay(request_kw, response_kw, reserve)
        precision = _precision(request_kw, response_kw, reserve)
        yield first, float(reserve[:_HOUR].mean()), (accuracy, delay, precision)


def _precision(request_kw: Array, response_kw: Array, reserve_kw: Array) -> float:
    """1 - mean |y(t + 10 s) - s(t)| / mean |s|."""
    counts = (reserve_kw[:_HOUR] > 0) & (reserve_kw[1 : _HOUR + 1] > 0)
    if not counts.any():
        return 0.0
    miss_kw = np.abs(response_kw[1 : _HOUR + 1] - request_kw[:_HOUR])[counts].mean()
    size_kw = np.abs(request_kw[:_HOUR])[counts].mean()
    # A signal that rests at zero gives no scale of its own.
    scale_kw = size_kw if size_kw > 0 else reserve_kw[:_HOUR][counts].mean()
    return float(np.clip(1 - miss_kw / scale_kw, 0, 1))


def _accuracy_and_delay(
    request_kw: Array, response_kw: Array, reserve_kw: Array
) -> tuple[float, float]:
    """Arrays below have a row a shift and a column a window."""
    # Only windows that begin with a reserve are scored, so the others are left out.
    first, last = np.flatnonzero(reserve_kw[:_HOUR])[[0, -1]]
    span, count = slice(first, last + 1 + LOOK_AHEAD), last + 1 - first
    request_kw, response_kw, reserve_kw = request_kw[span], response_kw[span], reserve_kw[span]
    length, held = int(count) + _WINDOW - 1, reserve_kw > 0
    counts = held[:length] & sliding_window_view(held, length)
    # With a reserve throughout, all shifts count alike, and one row can stand for them.
    counts = (counts[:1] if held.all() else counts).astype(float)
    samples = _window_sums(counts)
    usable = samples >= _FEWEST_SAMPLES
    scored = usable[0] & held[:count]
    if not scored.any():
        return 0.0, 0.0
    samples = np.maximum(samples, 2)

    def mean(values: Array) -> Array:
        return _window_sums(values * counts) / samples

    request, response = request_kw[:length], sliding_window_view(response_kw, length)
    mean_request, mean_response = mean(request), mean(response)
    request_variance = mean(request * request) - mean_request * mean_request
    response_variance = mean(response * response) - mean_response * mean_response
    spread = np.sqrt(np.maximum(request_variance * response_variance, 1e-18))
    accuracy = (mean(request * response) - mean_request * mean_response) / spread

    size_kw = np.maximum(mean(reserve_kw[:length]), 1e-9)
    flat = usable & scored & (request_variance < (_FLAT_SHARE * size_kw) ** 2)
    if flat.any():
        windows = np.arange(length) / (_WINDOW - 1)
        middle = mean(windows)
        gap = mean(windows * (request - response)) - middle * (mean_request - mean_response)
        slope_gap = gap / np.maximum(mean(windows * windows) - middle * middle, 1e-9)
        accuracy = np.where(flat, 1 - np.abs(slope_gap) / size_kw, accuracy)
    accuracy = accuracy.clip(0, 1)

    above_noise = usable & (accuracy > _NOISE_ERRORS / np.sqrt(samples - 1))
    total = np.where(usable, accuracy + _DELAY_SCORES, -1.0)
    best = total.argmax(axis=0)
    follows = above_noise.any(axis=0)
    best_accuracy = accuracy[best, np.arange(count)] * follows
    best_delay = _DELAY_SCORES[best, 0] * follows
    return float(best_accuracy[scored].mean()), float(best_delay[scored].mean())


def _window_sums(values: NDArray[Any]) -> Array:
    totals = np.cumsum(values, axis=1)
    sums = totals[:, _WINDOW - 1 :].copy()
    sums[:, 1:] -= totals[:, :-_WINDOW]
    return sums
