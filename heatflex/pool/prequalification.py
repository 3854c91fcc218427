"""Playing a product's step test on a pool, and judging its meter. Simulated and live alike."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel

from heatflex.accounting.score import mean_score, score_table
from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, INTERVAL_S, SAMPLE_S, SIGNAL_STEP_S
from heatflex.market.product import Product
from heatflex.market.step_test import StepTest
from heatflex.messages import Offer
from heatflex.pool.offers import Array, sides_kw

_MINUTE = 60 // SAMPLE_S


class Check(BaseModel):
    """One demand of the rule. Shares are fractions."""

    name: str
    measured: float | None
    """None where samples are missing, which fails."""
    lowest: float
    highest: float | None = None

    @property
    def is_met(self) -> bool:
        return self.measured is not None and (
            self.lowest <= self.measured <= (self.highest or math.inf)
        )

    @property
    def limits(self) -> str:
        return f"{self.lowest:g} " + (f"to {self.highest:g}" if self.highest else "or more")

    @property
    def figure(self) -> str:
        return "not measured" if self.measured is None else f"{self.measured:.3f}"


class StepTestVerdict(BaseModel):
    """The content of `prequalification.json`."""

    format_version: int = 1
    passed: bool
    failures: list[str]
    product: str
    rule: str
    unconfirmed: str
    start: datetime
    reserve_kw: float
    """The least that was sold in any direction that the test calls."""
    checks: list[Check]
    simulated: bool
    notes: list[str]


def step_test_of(product: Product) -> StepTest:
    """Refuses a test that would judge nothing."""
    if (test := product.step_test) is None:
        raise InputError(
            f"The product {product.name} has no step_test. Copy those keys from a shipped "
            "product into your product file, and correct it."
        )
    values = np.array([value for _, value in test.steps])
    is_frequency = product.signal == "frequency"
    if (np.abs(values - is_frequency * product.nominal_hz) > (5 if is_frequency else 1)).any():
        wanted = "frequencies in Hz" if is_frequency else "signals from -1 to 1"
        raise InputError(f"{product.name}: step_test.steps has to give {wanted}.")
    if not any(_full_steps(test, product)):
        raise InputError(
            f"{product.name}: no step of step_test.steps asks for the full reserve for a minute "
            "beyond the times in step_test.reached. Add one, after a first step that does not."
        )
    return test


def operator_values(test: StepTest) -> Array:
    """The signal or the frequency, every 2 s."""
    seconds, values = np.array(test.steps).T
    return np.repeat(values, seconds.astype(int) // SIGNAL_STEP_S)


def first_fit(offer: Offer, product: Product, earliest: datetime) -> datetime | None:
    """The first quarter-hour from which `offer` sells all that the test calls, throughout."""
    test, count = step_test_of(product), len(offer.reserve_kw)
    signal = product.inside_signal(operator_values(test))
    called = [(signal > 0).any(), (signal < 0).any()]
    sells = (sides_kw(offer, offer.start, count)[called] > 0).all(axis=0)
    length = math.ceil(test.duration_s / INTERVAL_S)
    fits = sliding_window_view(np.pad(sells, (0, length)), length).all(axis=1)
    starts = (offer.start + index * INTERVAL for index in np.flatnonzero(fits).tolist())
    return next((start for start in starts if start >= earliest), None)


def judge(
    product: Product, tracking: pd.DataFrame, simulated: bool, notes: Sequence[str] = ()
) -> StepTestVerdict:
    """`tracking` begins with the test. Its `reserve_kw` is what was sold in the asked direction."""
    test = step_test_of(product)
    tracking = tracking.iloc[: math.ceil(test.duration_s / SAMPLE_S)]
    reserve_kw = tracking["reserve_kw"].where(tracking["reserve_kw"] > 0)
    answer_kw = (tracking["electric_kw"] - tracking["base_kw"]).to_numpy()
    checks = list(_step_checks(test, product, answer_kw, reserve_kw.to_numpy()))
    if test.least_score:
        part = product.scoring if product.is_scored else "composite"
        score = mean_score(score_table(tracking, reserve_kw.fillna(0.0).to_numpy()), part)
        checks.append(Check(name=f"The {part} score", measured=score, lowest=test.least_score))
    failures = [f"{c.name}: {c.figure}, and not {c.limits}." for c in checks if not c.is_met]
    least_kw = tracking["reserve_kw"][tracking["signal"].abs() > 0].min()
    if not least_kw > 0:
        failures = [
            f"The pool does not sell {product.name} throughout the test. Its members offer too "
            f"little for the product's minimum of {product.minimum_kw:g} kW, or are too slow."
        ]
    return StepTestVerdict(
        passed=not failures,
        failures=failures,
        product=product.name,
        rule=test.rule,
        unconfirmed=test.unconfirmed,
        start=tracking.index[0].to_pydatetime(),
        reserve_kw=least_kw,
        checks=checks,
        simulated=simulated,
        notes=list(notes),
    )


def _full_steps(test: StepTest, product: Product) -> Iterator[tuple[int, int, float, float]]:
    """Start and end in seconds, and the signal before and during each step that is judged."""
    seconds, values = np.array(test.steps).T
    ends_s, signals = np.cumsum(seconds).astype(int).tolist(), product.inside_signal(values)
    for index in range(1, len(seconds)):
        is_long = seconds[index] >= _settled_s(test) + 60
        if is_long and abs(signals[index]) == 1 and signals[index] != signals[index - 1]:
            yield ends_s[index - 1], ends_s[index], signals[index - 1], signals[index]


def _settled_s(test: StepTest) -> float:
    return max((after_s for after_s, _ in test.reached), default=0.0)


def _step_checks(
    test: StepTest, product: Product, answer_kw: Array, reserve_kw: Array
) -> Iterator[Check]:
    for start_s, end_s, before, signal in _full_steps(test, product):
        step = f"Consuming {'more' if signal > 0 else 'less'} from {start_s} s"
        from_kw = before * reserve_kw[(start_s - 1) // SAMPLE_S] if before else 0.0
        for after_s, share in test.reached:
            # The last sample that is not too late.
            at = int((start_s + after_s) // SAMPLE_S)
            made = (answer_kw[at] - from_kw) / (signal * reserve_kw[at] - from_kw)
            yield Check(name=f"{step}, made in {after_s:g} s", measured=_known(made), lowest=share)
        if test.held:
            settled = slice(math.ceil((start_s + _settled_s(test)) / SAMPLE_S), end_s // SAMPLE_S)
            shares = signal * answer_kw[settled] / reserve_kw[settled]
            minutes = sliding_window_view(shares, min(_MINUTE, len(shares))).mean(axis=1)
            lowest, highest = test.held
            worst = minutes[np.argmax(np.maximum(lowest - minutes, minutes - highest))]
            name = f"{step}, held in its worst minute"
            yield Check(name=name, measured=_known(worst), lowest=lowest, highest=highest)


def _known(share: float) -> float | None:
    return None if math.isnan(share) else float(share)
