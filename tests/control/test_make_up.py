import numpy as np
import pytest

from heatflex.control import make_up
from heatflex.control.control_law import PERIOD_S, STATE


def after_answering(share, until_s, state=None, from_s=0, signal=0.5):
    """A reserve of 2 kW on 10 kW, of whose request the meter shows `share`."""
    state = state or np.zeros(1, STATE).view(np.recarray)[0]
    state.base_kw, state.reserve_kw = 10.0, 2.0
    for time_s in np.arange(from_s, until_s, PERIOD_S):
        make_up.note_answer(state, time_s, PERIOD_S, signal, 10.0 + 2 * signal * share, 10.0)
    return state


@pytest.mark.parametrize("share", [0.9, 1.0, 1.1, np.nan])
def test_a_response_of_its_due_size_or_an_unknown_one_is_left_alone(share):
    assert make_up.corrected(after_answering(share, 600), 0.5, 300) == 0.5


def test_a_small_response_is_made_up_for_within_limits():
    state = after_answering(0.3, 600)
    assert make_up.corrected(state, -0.5, 300) == pytest.approx(-0.9)
    assert make_up.corrected(state, 1.0, 300) == pytest.approx(1.1)
    assert make_up.corrected(after_answering(1.4, 1300, state, 600), 0.5, 300) == 0.5


def test_a_large_response_is_held_back_but_never_turned_round():
    assert make_up.corrected(after_answering(3.0, 600), 0.2, 300) == 0.0


def test_it_hurries_only_when_little_of_the_hours_reserve_is_left():
    state = after_answering(0.75, 600)
    assert 0.5 < make_up.corrected(state, 0.5, 3000) < 0.55 < make_up.corrected(state, 0.5, 300)


def test_a_calm_signal_is_made_up_for_like_a_lively_one():
    calm, lively = (
        make_up.corrected(after_answering(0.6, 600, signal=signal), signal, 1800) / signal
        for signal in (0.2, 0.6)
    )
    assert calm == pytest.approx(lively, rel=0.05)
    assert calm > 1.2


def test_nothing_is_owed_from_the_hour_before():
    state = after_answering(0.0, 3600, from_s=3000)
    assert make_up.corrected(after_answering(1.0, 3601, state, 3600), 0.5, 300) == 0.5
