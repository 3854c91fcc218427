"""Compiled code gives what the same functions give as Python."""

from typing import NamedTuple

import numpy as np
import pytest

from heatflex_twin.compiled import compiled, jitable


class Limits(NamedTuple):
    most: float
    is_used: bool


class Settings(NamedTuple):
    gain: float
    repeats: int
    limits: Limits


class Work(NamedTuple):
    settings: Settings
    values: np.ndarray


@jitable
def _limited(limits, value):
    return min(value, limits.most) if limits.is_used else value


@jitable
def _amplified(settings, value):
    for _ in range(settings.repeats):
        value = _limited(settings.limits, value * settings.gain)
    return value


def _total(work):
    total = _limited(work.settings.limits, 100.0)
    for value in work.values:
        total += _amplified(work.settings, value)
    return total


def test_a_kernel_reads_the_settings_that_it_is_given_however_often_they_change():
    kernel, random = compiled(allocates=False)(_total), np.random.default_rng(0)
    # More than are kept as records, and each is freed before the next is made.
    for turn in range(2500):
        gain = 2 if turn % 2 else random.random()
        work = Work(Settings(gain, turn % 4, Limits(random.random(), turn % 3 > 0)), np.arange(4.0))
        assert kernel(work) == pytest.approx(_total(work))
