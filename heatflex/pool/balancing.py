"""The loop on a pool's total power: from the operator's request to each member's order.

The gap to close is request + baseline - the members' own courses - their misses. A miss is what a
meter shows beyond the course and the answer that the orders so far should have brought. Since that
answer is taken out first, the loop does not hunt, however late the members are.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatflex.control.pool_messages import MemberOrder
from heatflex.intervals import SAMPLE_S, SIGNAL_STEP_S
from heatflex.pool.anticipation import ANSWER_STEPS, Anticipation, answer_weights
from heatflex.pool.offers import Array, Flags
from heatflex.pool.reports import Places
from heatflex.pool.response_size import ResponseSize
from heatflex.pool.switching import SwitchingAim, choose_switches

# For members that do not say: those of the reference plant.
_USUAL_DELAY_S, _USUAL_RAMP_KW_PER_S = 8.0, 1 / 12
# The share of a new miss that is believed at once. The rest may be the meters' noise.
_MISS_GAIN = 0.35
# Defrosts come unannounced, but at a steady rate. What they bring is averaged over this time.
_SURPRISE_S = 900.0
# The awards carry the signal's mean over this time. Its quick moves go to all who have room,
# since a hundred compressors ramp faster than fifty.
_AWARDS_LAG_S = 20.0
# Modulating members keep the rest of their room for the signal's next move.
_FILLING_SHARE = 0.5
# A unit that was told to switch and did not is passed over for this long.
_SWITCH_PAUSE_S = 60.0
_TINY_KW = 1e-9


class Orders(NamedTuple):
    """The fields of `MemberOrder`, with an entry a member."""

    signal: Array
    offset_kw: Array
    switch: NDArray[np.int64]

    def of(self, place: int) -> MemberOrder:
        return MemberOrder(*(values[place].item() for values in self))


class Situation(NamedTuple):
    """One sample. Sides are rows: consuming more, then less."""

    sold_kw: Array
    held_kw: Array
    """By side and member, the awards that are counted on."""
    room_kw: Array
    """By side and member, the largest offsets."""
    lacking_kw: Array
    """The baseline less the members' courses, from this sample on."""
    response_kw: float
    """All meters less the baseline."""
    is_awarded: Flags
    is_heard: Flags
    is_switched: Flags
    reports: NDArray[Any]


class Balancer:
    def __init__(self, members: int) -> None:
        self._anticipation, self._switching_aim = Anticipation(), SwitchingAim()
        self._size, self._signal = ResponseSize(), 0.0
        self.offsets_kw = np.zeros(members)
        """The last that were ordered."""
        self._reached_kw = np.zeros((2 * ANSWER_STEPS, members))
        """How far their ramps had taken the members at the last steps of the signal, as a ring."""
        self._step, self._move_kw = -1, np.zeros(members)
        self._misses_kw = np.zeros(members)
        self._delay_s, self._answer = _USUAL_DELAY_S, answer_weights(_USUAL_DELAY_S)
        self._slow_signal = self._lacking_kw = self._switched_kw = 0.0
        self._foreseen_kw: list[float] = []
        self._surprise_kw = 0.0
        self._switches, self._has_chosen = np.zeros(members, np.int64), False
        self._told_s, self._told_kw = np.full(members, -np.inf), np.zeros(members)

    def hear(self, places: Places, time_s: float, beyond_course_kw: Array, answers: Flags) -> None:
        """Take what some meters show beyond their courses. `answers`: who takes offsets."""
        steps = int(time_s // SIGNAL_STEP_S) - 1 - np.arange(ANSWER_STEPS)
        self._catch_up(time_s)
        weights = np.zeros(len(self._reached_kw))
        weights[steps % len(weights)] = self._answer
        misses_kw = beyond_course_kw - answers * (weights @ self._reached_kw[:, places])
        misses_kw[np.isnan(misses_kw)] = 0.0
        self._misses_kw[places] += _MISS_GAIN * (misses_kw - self._misses_kw[places])

    def shift(self, places: Places, time_s: float, steps_kw: Array) -> None:
        """These members' base loads have made steps, which they have yet to ramp through."""
        self._catch_up(time_s)
        self._reached_kw[:, places] -= steps_kw

    def begin_sample(self, now: Situation) -> None:
        self._now, ramps = now, now.reports["ramp_kw_per_s"]
        self._move_kw = SIGNAL_STEP_S * np.where(ramps > 0, ramps, _USUAL_RAMP_KW_PER_S)
        weights_kw = now.room_kw.sum(axis=0) * (now.reports["delay_s"] > 0)
        if (total_kw := weights_kw.sum()) > 0:
            self._delay_s = float(weights_kw @ now.reports["delay_s"] / total_kw)
            self._answer = answer_weights(self._delay_s)
        self._misses_kw[~now.is_heard] = 0.0
        # This sample's orders show on the meters about then.
        shown = max(1, math.floor(self._delay_s / SAMPLE_S + 0.6))
        shown = min(shown, len(now.lacking_kw) - 1)
        self._foreseen_kw = [*self._foreseen_kw[-shown:], float(now.lacking_kw[shown])]
        if len(self._foreseen_kw) > shown:
            surprise_kw = now.lacking_kw[0] - self._foreseen_kw[0]
            self._surprise_kw += (surprise_kw - self._surprise_kw) * SAMPLE_S / _SURPRISE_S
        self._lacking_kw = float(self._foreseen_kw[-1] + self._surprise_kw - self._misses_kw.sum())
        self._size.note(self._request_kw(self._signal), now.response_kw, shown - 1)
        self._awards_kw = np.minimum(now.held_kw, now.room_kw)
        self._held_kw = now.held_kw.sum(axis=1).tolist()
        self._switches, self._switched_kw = np.zeros_like(self._switches), 0.0
        self._has_switches, self._has_chosen = bool(now.is_switched.any()), False

    def orders(self, now_s: float, signal: float) -> Orders:
        now, self._signal = self._now, signal
        aim = self._anticipation.aim(now_s, signal, self._delay_s) + self._size.made_up(signal)
        aim = min(1.0, max(-1.0, aim))
        self._slow_signal += (signal - self._slow_signal) * SIGNAL_STEP_S / _AWARDS_LAG_S
        offsets_kw = np.zeros(len(self._switches))
        if self._has_switches:
            self._switching_aim.follow(signal)
        if now.sold_kw.any():
            if self._has_switches and not self._has_chosen:
                self._choose(now_s)
            offsets_kw = self._spread_kw(self._request_kw(aim) + self._lacking_kw)
        self._remember(now_s, offsets_kw)
        reserves_kw = np.where(offsets_kw < 0, now.held_kw[1], now.held_kw[0])
        shares = np.clip(offsets_kw / np.maximum(reserves_kw, _TINY_KW), -1.0, 1.0)
        # A member without an award gets the signal as it is, and learns its ways.
        return Orders(np.where(now.is_awarded, shares, signal), offsets_kw, self._switches)

    def as_switched_kw(self, now_s: float, own_kw: Array) -> Array:
        """What units that report `own_kw` should draw, had they made their latest switches."""
        since_s = now_s - self._told_s
        return np.where((since_s > SAMPLE_S) & (since_s <= _SWITCH_PAUSE_S), self._told_kw, own_kw)

    def _request_kw(self, signal: float) -> float:
        return signal * float(self._now.sold_kw[int(signal < 0)])

    def _awarded_part_kw(self, signal: float) -> Array:
        """What the modulating members owe for their awards."""
        side = int(signal < 0)
        share = self._request_kw(signal) / max(self._held_kw[side], _TINY_KW)
        return self._awards_kw[side] * min(1.0, max(-1.0, share))

    def _choose(self, now_s: float) -> None:
        now, reports = self._now, self._now.reports
        is_free = now.is_switched & (np.abs(now_s - self._told_s) >= _SWITCH_PAUSE_S)
        signal = self._switching_aim.aim(reports, is_free, now.sold_kw.max())
        owed_kw = self._awarded_part_kw(signal).sum()
        gap_kw = self._request_kw(signal) + self._lacking_kw - owed_kw
        free_kw = now.room_kw[int(gap_kw < 0)].sum() - owed_kw * np.sign(gap_kw)
        spare_starts = reports["spare_starts"][now.is_switched].mean()
        switches = choose_switches(reports, is_free, gap_kw, _FILLING_SHARE * free_kw, spare_starts)
        told = np.flatnonzero(switches)
        steps_kw = switches[told] * reports["start_kw" if gap_kw > 0 else "stop_kw"][told]
        self._told_s[told], self._told_kw[told] = now_s, reports["base_kw"][told] + steps_kw
        self._switched_kw = steps_kw.sum()
        self._switches, self._has_chosen = switches, True

    def _spread_kw(self, gap_kw: float) -> Array:
        """By the awards first, and the rest by the room that each member has left."""
        offsets_kw = self._awarded_part_kw(self._slow_signal)
        rest_kw = gap_kw - self._switched_kw - offsets_kw.sum()
        more_kw, less_kw = self._now.room_kw
        left_kw = more_kw - offsets_kw if rest_kw > 0 else less_kw + offsets_kw
        return offsets_kw + left_kw * min(1.0, max(-1.0, rest_kw / max(left_kw.sum(), _TINY_KW)))

    def _catch_up(self, time_s: float) -> None:
        """Orders may come less often than the signal's steps."""
        if time_s // SIGNAL_STEP_S - 1 > self._step:
            self._remember(time_s - SIGNAL_STEP_S, self.offsets_kw)

    def _remember(self, now_s: float, offsets_kw: Array) -> None:
        step, ring = int(now_s // SIGNAL_STEP_S), self._reached_kw
        last = min(step - 1, max(self._step, step - len(ring)))
        reached_kw = ring[min(self._step, step - 1) % len(ring)]
        for each in range(last + 1, step + 1):
            way_kw = (offsets_kw if each == step else self.offsets_kw) - reached_kw
            reached_kw = reached_kw + np.minimum(np.maximum(way_kw, -self._move_kw), self._move_kw)
            ring[each % len(ring)] = reached_kw
        self._step, self.offsets_kw = step, offsets_kw
