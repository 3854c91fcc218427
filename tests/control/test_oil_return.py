import math
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from heatflex.control import oil_return

STEP_S, LATE_S, LENGTH_S = 5, 20, 120


def watched(races_s, hours, ramp_pct_per_s=1 / 6, seed=0):
    """A late compressor that follows wild set points, and stands for a third of each 90 min.

    `races_s` are the running times at which it races.
    """
    state = SimpleNamespace(**{name: 0.0 for name, _ in oil_return.FIELDS})
    noise, waiting = np.random.default_rng(seed), deque([35.0] * (LATE_S // STEP_S))
    speed_pct, run_s, state.set_pct = 0.0, 0, 35.0
    for time_s in range(STEP_S, hours * 3600, STEP_S):
        if time_s % 100 == 0:
            state.set_pct = float(noise.integers(20, 51))
        waiting.append(state.set_pct)
        told_pct, state.seen_running = waiting.popleft(), time_s % 5400 < 3600
        run_s += STEP_S * state.seen_running
        told_pct = 50 if any(0 < run_s - each <= LENGTH_S for each in races_s) else told_pct
        reach_pct = ramp_pct_per_s * STEP_S
        speed_pct += min(reach_pct, max(-reach_pct, told_pct - speed_pct))
        speed_pct = max(20.0, speed_pct) * state.seen_running
        oil_return.notice(state, time_s, speed_pct, LATE_S)
    return state, run_s


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("period_s", "ramp_pct_per_s"), [(3720, 1 / 6), (2500, 0.5)])
def test_races_after_a_fixed_running_time_are_foreseen(period_s, ramp_pct_per_s, seed):
    state, run_s = watched(range(1000, 100_000, period_s), 30, ramp_pct_per_s, seed)
    ends_in_s = (1000 + LENGTH_S - run_s) % period_s
    assert oil_return.ends_in_s(state) == pytest.approx(ends_in_s, abs=20)
    assert state.oil_length_s == pytest.approx(LENGTH_S, abs=25)


@pytest.mark.parametrize("ramp_pct_per_s", [0.05, 1 / 6, 0.5])
def test_a_slow_and_late_compressor_is_not_taken_to_race(ramp_pct_per_s):
    assert watched([], 24, ramp_pct_per_s)[0].oil_length_s == 0


@pytest.mark.parametrize(
    "races_s", [[500, 3000, 7700, 9100, 15_000, 18_300, 27_000], range(1000, 20_000, 1500)]
)
def test_races_that_are_irregular_or_have_ceased_are_not_foreseen(races_s):
    state, _ = watched(races_s, 14)
    assert state.oil_length_s > 0
    assert oil_return.ends_in_s(state) == math.inf


def test_the_dip_is_reached_as_the_race_begins_and_centres_it():
    def dip_kw(ends_in_s, room_kw=5.0):
        known = {"oil_is_regular": True, "oil_period_s": 3600, "oil_length_s": LENGTH_S}
        state = SimpleNamespace(run_s=3600 - ends_in_s, oil_end_s=0, **known)
        return oil_return.dip_kw(state, room_kw, 0.025, LATE_S)

    assert [dip_kw(ends_in_s) for ends_in_s in (205, 195, 25, 15)] == [0, 1.5, 1.5, 0]
    assert dip_kw(100, room_kw=0.0) == 0
