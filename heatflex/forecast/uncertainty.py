"""How large a model's errors are and how long they persist, from its hindcasts."""

from __future__ import annotations

import numpy as np
from scipy.signal import correlate

from heatflex.forecast.known import Floats
from heatflex.forecast.table import (
    day_means,
    fading_mean,
    or_else,
    ratio,
    smooth_over_slots,
)

COVERAGE = 0.9
NORMAL_HALF_WIDTH = 1.645
# What is assumed until there are errors to go by, and how many days of errors it weighs.
PRIOR_RELATIVE_STD = 0.25
PRIOR_PERSISTENCE_H = 4.0
PRIOR_DAYS = 2.0
# A share of the prior always stays, since no demand is certain.
LEAST_DOUBT = 1e-3
SHAPE_HALF_LIFE_DAYS = 14.0
SIZE_HALF_LIFE_DAYS = 4.0
# Estimates at longer lags are mostly noise.
TAPER_H = 24.0
LONGEST_LAG_DAYS = 3


class Errors:
    """Variance = (forecast + usual demand) × a shape over the day × the recent size."""

    def __init__(self, error_kw: Floats, hindcast_kw: Floats, usual_kw: float) -> None:
        self._usual_kw = max(usual_kw, 1e-6)
        slots = error_kw.shape[1]
        squares = error_kw**2 / (hindcast_kw + self._usual_kw)
        variances = _variances(squares, prior=PRIOR_RELATIVE_STD**2 * self._usual_kw / 2)
        self._variance = variances[-1]
        # Row d of `variances` has seen the days before d, as it would have in operation.
        self.hindcast_std_kw: Floats = np.sqrt(variances[:-1] * (hindcast_kw + self._usual_kw))
        standardised = ratio(error_kw, self.hindcast_std_kw).ravel()
        days = np.isfinite(standardised).sum() / slots
        trust = days / (days + PRIOR_DAYS)
        self.half_width = NORMAL_HALF_WIDTH
        """Of the 90 % interval, in standard deviations."""
        self._lags_s = np.arange(LONGEST_LAG_DAYS * slots + 1) * 86400 / slots
        self._autocorrelation = prior_autocorrelation(self._lags_s)
        if days:
            measured = float(np.nanquantile(np.abs(standardised), COVERAGE))
            self.half_width += trust * (measured - NORMAL_HALF_WIDTH)
            # One freak day must not decide how all errors persist.
            persistence = autocorrelation(standardised.clip(-4, 4), len(self._lags_s))
            persistence *= np.exp(-((self._lags_s / 3600 / TAPER_H) ** 2))
            self._autocorrelation += trust * (persistence - self._autocorrelation)

    def std_kw(self, day_ahead_kw: Floats) -> Floats:
        """For the slots of a coming day."""
        return np.sqrt(self._variance * (day_ahead_kw + self._usual_kw))

    def autocorrelation_at(self, lags_s: Floats) -> Floats:
        return np.interp(lags_s, self._lags_s, self._autocorrelation, right=0.0)


def prior_autocorrelation(lags_s: Floats) -> Floats:
    return np.exp(-lags_s / 3600 / PRIOR_PERSISTENCE_H)


def autocorrelation(errors: Floats, lags: int) -> Floats:
    """R(l) = E[(e - μ)(e₊ₗ - μ)] / σ² for l below `lags` (eq. 6). Gaps add nothing to the sums."""
    centred = or_else(errors - np.nanmean(errors), 0.0)
    sums = correlate(np.pad(centred, (0, lags - 1)), centred, mode="valid", method="fft")
    return sums / sums[0] if sums[0] > 1e-12 else np.eye(1, lags)[0]


def expected_errors(
    latest_error_kw: float, latest_std_kw: float, persistence: Floats, std_kw: Floats
) -> Floats:
    """ẽ(k) = e R(k) (eq. 5), damped where the forecast is surer than it was for `e`.

    Without the damping, an evening's error would carry into a night with the heating off.
    """
    return latest_error_kw * persistence * np.minimum(std_kw / max(latest_std_kw, 1e-12), 1.0)


def _variances(squares: Floats, prior: float) -> Floats:
    """The estimate before each day, and in a last row after all of them."""
    squares = np.vstack([np.full(squares.shape[1], np.nan), squares])
    by_slot = smooth_over_slots(fading_mean(squares, SHAPE_HALF_LIFE_DAYS), hours=0.75)
    shape = 0.9 * by_slot + 0.1 * day_means(by_slot)
    recent, settled = (
        fading_mean(day_means(squares), half_life)
        for half_life in (SIZE_HALF_LIFE_DAYS, SHAPE_HALF_LIFE_DAYS)
    )
    measured = or_else(shape * np.sqrt(ratio(recent, settled, 1.0)), prior)
    days = np.isfinite(squares).mean(axis=1, keepdims=True).cumsum(axis=0)
    doubt = np.maximum(0.4**days, LEAST_DOUBT)
    return doubt * prior + (1 - doubt) * measured
