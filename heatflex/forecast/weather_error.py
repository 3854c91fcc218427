"""What a wrong weather forecast does to the demand's.

Such an error lasts for many hours, and the site's own sensor shows it. So it is kept apart from the
model's own errors, which come and go unseen.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from heatflex.forecast.known import DAY_S, Floats
from heatflex.forecast.uncertainty import autocorrelation
from heatflex.intervals import INTERVAL_S

COMPARED_DAYS = 14
_LEAST_OVERLAP = 96
_MEMORY_LAG_S = 3 * 3600
_KEPT_SHARES = 0.05, 0.95
"""The least and the most of an error that is taken to be left after that lag."""


class WeatherError(NamedTuple):
    """How the site's sensor has differed from the weather forecast."""

    offset_k: float = 0.0
    """How much warmer it has read."""
    std_k: float = 0.0
    memory_s: float = 1.0
    """The correlation time of the scatter."""

    @classmethod
    def between(cls, measured_c: Floats, forecast_c: Floats) -> WeatherError:
        """Both by quarter-hour."""
        difference_k = (measured_c - forecast_c)[-COMPARED_DAYS * DAY_S // INTERVAL_S :]
        given_k = difference_k[np.isfinite(difference_k)]
        if len(given_k) < _LEAST_OVERLAP:
            return cls()
        # Tenths, so that a measured series that stands in for the forecast counts as exact.
        found = cls(round(float(given_k.mean()), 1), round(float(given_k.std()), 1))
        if not found.std_k:
            return found
        kept = autocorrelation(difference_k, _MEMORY_LAG_S // INTERVAL_S + 1)[-1]
        return found._replace(memory_s=-_MEMORY_LAG_S / math.log(np.clip(kept, *_KEPT_SHARES)))

    def autocorrelation_at(self, lags_s: Floats) -> Floats:
        return np.exp(-lags_s / self.memory_s)
