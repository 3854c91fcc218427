import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.score import mean_score
from heatflex.market import SignalMonitor, hourly_scores

TIME_S = np.arange(0, 2 * 3600, 10.0)
SIGNAL = 0.6 * np.sin(TIME_S / 47) + 0.4 * np.sin(TIME_S / 19)


def score(response_kw, signal=SIGNAL, reserve_kw=2.0):
    reserve_kw = np.broadcast_to(reserve_kw, signal.shape)
    return hourly_scores(0.0, signal, np.full(len(signal), 10.0), reserve_kw, 10.0 + response_kw)


def overall_score(hours):
    return mean_score(pd.DataFrame(hours))


def test_a_response_ten_seconds_late_is_perfect():
    hour = score(2 * np.roll(SIGNAL, 1))[0]
    assert (hour.accuracy, hour.delay, hour.precision) == pytest.approx((1, 1, 1))


def test_a_response_a_minute_late_loses_its_share_of_the_delay_score():
    signal = np.random.default_rng(1).uniform(-1, 1, len(TIME_S))
    hour = score(2 * np.roll(signal, 6), signal)[0]
    assert (hour.accuracy, hour.delay) == pytest.approx((1, 250 / 300))


def test_half_the_response_halves_the_precision_only():
    hour = score(np.roll(SIGNAL, 1))[0]
    assert (hour.accuracy, hour.precision, hour.composite) == pytest.approx((1, 0.5, 2.5 / 3))


@pytest.mark.parametrize("noise_kw", [0.0, 0.2])
def test_a_plant_that_does_nothing_scores_next_to_nothing(noise_kw):
    noise = np.random.default_rng(0).uniform(-noise_kw, noise_kw, len(SIGNAL))
    assert overall_score(score(noise)) < 0.06


def test_a_flat_signal_is_judged_by_the_slope():
    flat = np.ones(len(TIME_S))
    assert score(2 * flat, flat)[0].composite == pytest.approx(1)
    assert score(2 * TIME_S / 1500, flat)[0].accuracy == pytest.approx(0.8)


def test_only_time_with_a_reserve_counts_and_hours_weigh_by_it():
    reserve_kw = np.where(TIME_S < 3600, 2.0, np.where(TIME_S < 5400, 1.0, 0.0))
    response_kw = np.where(TIME_S <= 3600, 2 * np.roll(SIGNAL, 1), 0.0)
    first, second = score(response_kw, reserve_kw=reserve_kw)
    assert (first.reserve_kw, second.reserve_kw) == (2.0, 0.5)
    assert second.composite < 0.01
    assert overall_score([first, second]) == pytest.approx(0.8 * first.composite, abs=0.01)
    assert score(response_kw, reserve_kw=0.0) == []


def test_the_rolling_score_forgets_after_twenty_hours():
    signal = np.tile(SIGNAL[:360], 21)
    response_kw = np.where(np.arange(len(signal)) < 360, 0.0, 2 * np.roll(signal, 1))
    hours = score(response_kw, signal)
    assert hours[19].rolling == pytest.approx(0.95, abs=0.01)
    assert hours[20].rolling == pytest.approx(1, abs=0.001)


def test_a_gap_in_the_signal_is_not_scored():
    signal = np.where(TIME_S < 3600, SIGNAL, np.nan)
    assert [hour.start_s for hour in score(2 * np.roll(SIGNAL, 1), signal)] == [0]


def test_the_monitor_learns_that_means_cancel_and_how_far_the_plant_misses():
    time_s = np.arange(0, 86400 + 900, 10.0)
    signal = np.where(time_s // 900 % 2, 0.3, -0.3)
    monitor = SignalMonitor()
    for part in np.array_split(np.arange(len(time_s)), 200):
        monitor.observe(time_s[part], signal[part], np.ones(len(part)), signal[part] + 0.1)
    learned = monitor.statistics()
    assert learned.intervals == 96
    assert learned.sum_variance[:2] == pytest.approx((0.09, 0))
    assert (learned.mean_magnitude, learned.miss_kw) == pytest.approx((0.3, 0.1))
