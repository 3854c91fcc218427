"""The pool's loop, on ideal members whose every move is known."""

import math

import numpy as np
import pytest

from heatflex.control.pool_messages import MemberReport, as_rows
from heatflex.pool.anticipation import Anticipation, answer_weights
from heatflex.pool.control import PoolControl
from heatflex.pool.response_size import ResponseSize
from heatflex.pool.switching import SwitchingAim, choose_switches

START_S = 1_737_331_200.0


def wave(time_s):
    return 0.6 * math.sin(time_s / 50)


class Members:
    """Ten of 10 kW, which hold 2 kW each and answer with a dead time of 2 s and a lag of 6 s."""

    def __init__(self, notice_s=60, announce=True):
        awards = np.full(2, 10.0), np.full((10, 2), 2.0)
        self.control = PoolControl(10, lambda _: awards, notice_s, silence_s=30)
        self.time_s, self.announce, self.heard = START_S, announce, np.arange(10)
        self.told_kw, self.answer_kw, self.upset_kw = np.zeros((3, 10))

    def play(self, seconds, signal):
        """Returns the standing and the sum of all meters, by sample."""
        samples = []
        for _ in range(seconds // 10):
            metered_kw = 10 + self.answer_kw + self.upset_kw
            more = ((10.0,) * 20, 2.0, 2.0, 8.0, 1.0) if self.announce else ()
            reports = [MemberReport(self.time_s, kw, 10.0, True, 10.0, *more) for kw in metered_kw]
            self.control.take_reports(self.heard, as_rows(*reports)[self.heard])
            samples.append((self.control.sample(self.time_s), metered_kw.sum()))
            for _ in range(5):
                self.answer_kw += (self.told_kw - self.answer_kw) * (1 - math.exp(-2 / 6))
                orders = self.control.orders(self.time_s, signal(self.time_s))
                given_kw = orders.offset_kw if self.announce else 2 * orders.signal
                self.told_kw = given_kw * np.isin(np.arange(10), self.heard)
                self.time_s += 2
        return samples


@pytest.mark.parametrize("announce", [True, False], ids=["this version", "version 1"])
def test_the_meters_follow_the_signal_and_the_baseline_does_not(announce):
    samples = Members(announce=announce).play(600, wave)
    assert {standing.base_kw for standing, _ in samples} == {100}
    asked_kw = [10 * wave(START_S + 10 * n) for n in range(10, 59)]
    assert [kw - 100 for _, kw in samples[11:]] == pytest.approx(asked_kw, abs=0.4)


@pytest.mark.parametrize("notice_s", [60, 120])
def test_a_baseline_stands_as_it_was_declared_before_the_notice(notice_s):
    control = Members(notice_s).control
    declared_kw, noise = {}, np.random.default_rng(0)
    for time_s in np.arange(START_S, START_S + 400, 10):
        reports = [MemberReport(time_s, 10, 10, True, 10, tuple(noise.uniform(0, 13, 20)))] * 10
        control.take_reports(np.arange(10), as_rows(*reports))
        standing = control.sample(time_s)
        assert standing.declared_s >= time_s + notice_s
        declared_kw[standing.declared_s] = standing.declared_kw
        if time_s > START_S + notice_s + 10:
            assert standing.base_kw == declared_kw[time_s]
    assert len(set(declared_kw.values())) == 40


def test_the_others_make_up_for_a_member_that_drops_out_unannounced():
    members = Members()
    members.play(100, lambda _: 0.3)
    members.upset_kw[0] = -10
    samples = members.play(150, lambda _: 0.3)
    assert samples[0][1] < 94
    assert (samples[-1][0].base_kw, samples[-1][1]) == pytest.approx((100, 103), abs=0.1)
    assert max(kw for _, kw in samples) < 103.3


def test_the_others_take_the_share_of_lost_members_whose_baseline_stays():
    members = Members()
    members.play(100, lambda _: -1.0)
    members.heard = np.arange(6)
    standing, metered_kw = members.play(120, lambda _: -1.0)[-1]
    assert (standing.base_kw, metered_kw) == pytest.approx((100, 90), abs=0.1)
    members.heard = np.arange(4)
    assert members.play(60, lambda _: -1.0)[-1][0].short_kw.tolist() == [2, 2]


def test_a_lost_member_counts_with_what_it_said_it_would_draw():
    control, later = Members().control, {"later_kw": (10.0, 0.0, 12.0), "later_s": (300, 600, 900)}
    report, meters_kw = MemberReport(START_S, 10, 10, True, 10, (10.0,) * 20), {}
    control.take_reports(np.arange(1), as_rows(report._replace(**later)))
    for since_s in range(0, 3600, 10):
        heard = as_rows(*[report._replace(time_s=START_S + since_s)] * 9)
        control.take_reports(np.arange(1, 10), heard)
        standing = control.sample(START_S + since_s)
        meters_kw[since_s] = standing.electric_kw - 90, standing.base_kw - 90
    assert [meters_kw[at_s] for at_s in (290, 300, 600)] == [(10, 10), (0, 0), (12, 12)]
    assert meters_kw[3590][0] == pytest.approx(10, abs=0.2)


def test_a_member_that_is_counted_out_is_asked_for_nothing():
    members = Members(announce=False)
    members.control.counted_share[0] = 0
    assert members.play(120, lambda _: 0.5)[-1][1] == pytest.approx(105, abs=0.1)
    assert members.told_kw[0] == 0


def units(*due_s):
    """Each could start 10 kW; None for one that may not."""
    report = MemberReport(START_S, 0.0, 0.0, True)
    return as_rows(
        *(report._replace(start_kw=10.0 * (s is not None), start_due_s=s or 0) for s in due_s)
    )


@pytest.mark.parametrize(
    ("gap_kw", "filled_kw", "spare_starts", "expected"),
    [
        (21, 0, 1, [0, 1, 0, 1]),
        (4, 0, 1, [0, 0, 0, 0]),
        (99, 0, 1, [1, 1, 0, 1]),
        (-21, 0, 1, [0, 0, 0, 0]),
        (21, 15, 1, [0, 0, 0, 1]),
        (21, 0, -3, [0, 0, 0, 0]),
    ],
)
def test_the_units_that_are_due_soonest_switch(gap_kw, filled_kw, spare_starts, expected):
    reports, is_free = units(900, 300, None, 60), np.ones(4, bool)
    assert choose_switches(reports, is_free, gap_kw, filled_kw, spare_starts).tolist() == expected


def test_switches_run_ahead_while_they_are_ample_and_leave_out_quick_moves_as_they_run_out():
    def aims(free):
        report = MemberReport(START_S, 0.0, 0.0, True, start_kw=10.0, stop_kw=10.0)
        reports, aim, found = as_rows(*[report] * 40), SwitchingAim(), []
        for signal in [0.0] * 30 + [0.5] * 30:
            for _ in range(5):
                aim.follow(signal)
            found.append(aim.aim(reports, np.arange(40) < free, sold_kw=200))
        return found[30], found[-1]

    (ample, ample_later), (scarce, scarce_later) = aims(40), aims(2)
    assert scarce < 0.4 and ample > 0.55
    assert (ample_later, scarce_later) == pytest.approx((0.5, 0.5), abs=0.01)


@pytest.mark.parametrize(("answered_share", "slope"), [(0.66, 0.8), (0.9, 0.9), (0.0, 0.0)])
def test_a_small_answer_is_made_up_for_within_a_limit(answered_share, slope):
    size, signal, response, pairs = ResponseSize(), 0.0, 0.0, []
    for time_s in range(0, 4 * 3600, 2):
        if time_s % 10 == 0:
            signal = wave(3 * time_s)
            size.note(signal, response, late=1)
        made_up = size.made_up(signal)
        response = answered_share * (signal + made_up)
        pairs.append((signal, response))
        assert abs(made_up) < 0.22
    assert np.polyfit(*np.array(pairs[-1800:]).T, 1)[0] == pytest.approx(slope, abs=0.02)


def test_the_others_allow_for_what_members_keep_doing_unannounced():
    control, offsets_kw = Members().control, []
    for time_s in np.arange(START_S, START_S + 3600, 10):
        report = MemberReport(time_s, 9.8, 9.8, True, 10, (9.8,) + (10.0,) * 19, 2.0, 2.0, 8.0, 1.0)
        answer_kw = offsets_kw[-1] / 10 if offsets_kw else 0.0
        rows = as_rows(*[report._replace(electric_kw=9.8 + answer_kw)] * 10)
        control.take_reports(np.arange(10), rows)
        control.sample(time_s)
        offsets_kw += [control.orders(time_s + s, 0.0).offset_kw.sum() for s in range(0, 10, 2)]
    assert offsets_kw[50] < 0.3
    assert offsets_kw[-1] == pytest.approx(2, abs=0.1)


def test_aiming_ahead_brings_late_members_closer_to_the_signal():
    times_s, anticipation = np.arange(0, 3600, 2.0), Anticipation()
    signal = 0.4 * np.sin(times_s / 11) + 0.3 * np.sin(times_s / 37)
    aims = [anticipation.aim(*step, delay_s=22) for step in zip(times_s, signal, strict=True)]

    def miss(asked):
        answer = np.convolve(asked, [0, *answer_weights(22)])[: len(signal)]
        return np.abs(answer[905:] - signal[900:-5]).mean()

    assert miss(aims) < miss(signal) / 2
