"""Which members a pool believes and counts on, so that none can hurt the others."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heatflex.control.pool_messages import SERIES, MemberReport
from heatflex.intervals import INTERVAL_S
from heatflex.messages import Offer
from heatflex.pool.offers import Array, Flags
from heatflex.pool.reports import Places
from heatflex.pool.switching import FEWEST_UNITS

# Without a stated limit, a member may be this many times the usual one before it has to show its
# size. That lets a school into a pool of houses, and keeps out watts that were typed as kilowatts.
_UNUSUAL_TIMES = 30.0
# A defrost or a backup heater can take a true reading past the limit.
_REPORT_TIMES_LIMIT = 2.0
_SMALLEST_USUAL_KW = 1.0
_POWERS = tuple(
    name for name in MemberReport._fields if name.endswith("_kw") and name not in SERIES
)

# The pool's loop makes up for a member that answers weakly, and its pay falls in proportion.
_LEAST_ANSWER = 0.4
# One quarter-hour may be spoilt by a defrost or a hot-water run.
_FAILURES_IN_A_ROW = 2
_ANSWERS_FOR_PARDON = 4
_FIRST_BAN_S, _LONGEST_BAN_S = 3600.0, 86400.0
_BANS_THAT_COST_THE_OFFER = 3


class Membership:
    """`max_kw` has each member's limit from the pool file, or infinity."""

    def __init__(self, sites: Sequence[str], max_kw: Sequence[float] = ()) -> None:
        self.max_kw = np.array(max_kw or [math.inf] * len(sites), float)
        self._places = {site: place for place, site in enumerate(sites)}
        self._shown_kw = np.zeros(len(sites))
        """The highest power that both its meter and its own course have given."""
        self._usual_kw = _SMALLEST_USUAL_KW
        self._streak, self._bans = np.zeros((2, len(sites)), int)
        """Quarter-hours in a row: above 0 those that it answered, below those that it failed."""
        self._out_until_s = np.full(len(sites), -np.inf)

    def is_out(self, now_s: float) -> Flags:
        return now_s < self._out_until_s

    def believes(self, places: Places, rows: NDArray[Any]) -> Flags:
        """Whether each of these reports can be true of a plant of that member's size."""
        claimed_kw = np.fmax(rows["base_kw"], np.fmax.reduce(rows["course_kw"], axis=1))
        agreed_kw = np.minimum(claimed_kw, rows["electric_kw"])
        self._shown_kw[places] = shown_kw = np.fmax(self._shown_kw[places], agreed_kw)
        later_kw = np.fmax.reduce(rows["later_kw"], axis=1)
        largest_kw = np.fmax.reduce(
            np.abs([claimed_kw, later_kw, *(rows[name] for name in _POWERS)])
        )
        stated_kw, unstated_kw = self.max_kw[places], np.maximum(shown_kw, self._usual_kw)
        return largest_kw <= np.where(
            np.isfinite(stated_kw), _REPORT_TIMES_LIMIT * stated_kw, _UNUSUAL_TIMES * unstated_kw
        )

    def refusals(self, offers: Mapping[str, Offer], now_s: float) -> dict[str, str]:
        """By site, why its offer cannot be counted on."""
        sizes_kw = {site: kw for site, own in offers.items() if (kw := _largest_kw(own))}
        usual_kw, found = median_low(sizes_kw.values() or [0.0]), {}
        for site in sizes_kw.keys() & self._places.keys():
            place, kw = self._places[site], sizes_kw[site]
            if kw > (max_kw := self.max_kw[place]):
                found[site] = (
                    f"{site} offers {kw:g} kW, though its max_kw in the pool file is {max_kw:g}, "
                    "and gets nothing that day. Correct its site file, or that limit."
                )
            elif math.isinf(max_kw) and kw > max(_UNUSUAL_TIMES * usual_kw, self._shown_kw[place]):
                found[site] = (
                    f"{site} offers {kw:g} kW where {usual_kw:g} is usual, and gets nothing that "
                    "day. Correct its site file, or give its max_kw in the pool file."
                )
            elif self._bans[place] >= _BANS_THAT_COST_THE_OFFER and self.is_out(now_s)[place]:
                found[site] = f"{site} keeps failing to follow, and gets nothing that day."
        return found

    def judge(self, now_s: float, answers: Array) -> None:
        """Take each member's slope of the quarter-hour just ended; NaN if little was asked."""
        if (has_run := self._shown_kw > _SMALLEST_USUAL_KW).any():
            self._usual_kw = float(np.median(self._shown_kw[has_run]))
        has_failed, has_answered = answers < _LEAST_ANSWER, answers >= _LEAST_ANSWER
        self._streak[has_failed] = self._streak[has_failed].clip(max=0) - 1
        self._streak[has_answered] = self._streak[has_answered].clip(min=0) + 1
        self._bans[self._streak >= _ANSWERS_FOR_PARDON] = 0
        is_banned = has_failed & (self._streak <= -_FAILURES_IN_A_ROW)
        ban_s = np.minimum(_FIRST_BAN_S * 2.0 ** self._bans[is_banned].clip(max=10), _LONGEST_BAN_S)
        self._out_until_s[is_banned] = now_s // INTERVAL_S * INTERVAL_S + ban_s
        self._bans[is_banned] += 1


def too_few_to_switch(offers: Mapping[str, Offer]) -> dict[str, str]:
    """By site, why a fixed-speed unit's offer is of no use to this pool."""
    switched = [site for site, own in offers.items() if own.is_switched and any(own.reserve_kw)]
    reason = (
        f"Fixed-speed sites hold a reserve only where at least {FEWEST_UNITS} take turns. This "
        f"pool has {len(switched)} that offer, so they are metered, and are awarded nothing."
    )
    return dict.fromkeys(switched, reason) if len(switched) < FEWEST_UNITS else {}


def _largest_kw(offer: Offer) -> float:
    """In either direction."""
    pairs = zip_longest(offer.reserve_kw, offer.skew_kw, fillvalue=0.0)
    return max((reserve_kw + abs(skew_kw) for reserve_kw, skew_kw in pairs), default=0.0)
