"""The step test on a simulated pool."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from heatflex.intervals import INTERVAL, INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S
from heatflex.market.product import product_of
from heatflex.messages import Offer
from heatflex.pool.file import PoolFile
from heatflex.pool.prequalification import (
    StepTestVerdict,
    first_fit,
    judge,
    operator_values,
    step_test_of,
)
from heatflex.pool.simulation.loop import PoolSimulation
from heatflex.pool.simulation.sites import PoolSite
from heatflex.simulation.inputs import Inputs
from heatflex.site import Site

WARM_UP = timedelta(hours=1)
"""All plants begin stopped and at one temperature, which no real pool does."""
_LONGEST_WAIT = timedelta(hours=2)


class SimulatedStepTest(PoolSimulation):
    """The signal rests until the test, which takes the first time from `earliest` that is sold."""

    def __init__(
        self,
        pool: PoolFile,
        common: Site,
        inputs: Inputs,
        sites: Sequence[PoolSite],
        earliest: datetime,
        seed: int = 0,
        workers: int | None = None,
        conditions: tuple[str, ...] = (),
    ) -> None:
        resting = replace(inputs, signal_days=np.zeros((1, 86400 // SIGNAL_STEP_S)))
        super().__init__(
            common,
            resting,
            sites,
            pool.margin_share,
            seed=seed,
            workers=workers,
            # Whether the test pays is not the question.
            steering=pool.steering._replace(sell_at_a_loss=True),
            conditions=conditions,
            compared_share=0.0,
        )
        self._product = product_of(common)
        self._test = step_test_of(self._product)
        waited = math.ceil((earliest - inputs.day_start()) / INTERVAL)
        self._earliest = self._start = inputs.day_start() + waited * INTERVAL
        self._fit: datetime | None = None
        self._lay_out_signal()

    def award(self, offer: Offer) -> Offer:
        self._fit = self._fit or first_fit(offer, self._product, self._earliest)
        if self._fit and self._fit <= self._earliest + _LONGEST_WAIT:
            self._start = self._fit
            self._lay_out_signal()
        return offer

    def play(
        self, progress: Callable[[float], None] | None = None, notes: Sequence[str] = ()
    ) -> tuple[StepTestVerdict, pd.DataFrame]:
        """The verdict, and the trace that it judges."""
        length = math.ceil(self._test.duration_s / INTERVAL_S) * INTERVAL
        results = self.run(self._earliest + _LONGEST_WAIT + length, progress)
        tracking = results.tracking[self._start :].head(math.ceil(self._test.duration_s / SAMPLE_S))
        said = [*notes, *results.summary.warnings]
        if self._conditions:
            said.append(f"Every plant runs under the conditions {', '.join(self._conditions)}.")
        if self._fit and self._fit != self._start:
            later = f"{self._fit.astimezone(self.common.zone):%Y-%m-%dT%H:%M}"
            said.append(f"The pool first sells long enough from {later}. Try --at {later}.")
        return judge(self._product, tracking, simulated=True, notes=said), tracking

    def _lay_out_signal(self) -> None:
        day, clock = self.inputs.signal_days[0], self._start.astimezone(self.common.zone)
        signal = self._product.inside_signal(operator_values(self._test))
        first = (3600 * clock.hour + 60 * clock.minute) // SIGNAL_STEP_S
        day[:] = np.roll(np.pad(signal, (0, len(day) - len(signal))), first)
