"""When a live pool calls each wave of its sites. Times are seconds before the closing time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from heatflex.messages import Call
from heatflex.pool.offer_store import Day
from heatflex.pool.steering import Caller

FIRST_CALL_S = 25 * 60.0
LAST_CALL_S = 120.0
"""A site that has no call by then bids without one."""
# Sites begin to bid 6 min before a closing time on the quarter-hour.
_SPAN_S = (6 * 60.0, LAST_CALL_S + 20)


class Waves:
    def __init__(self, day: Day, sites: Sequence[str], caller: Caller) -> None:
        self._day, self._caller = day, caller
        self._waves = [[sites[place] for place in wave] for wave in caller.waves()]

    def advance(self, left_s: float) -> bool:
        """Call the next wave, once the last has offered or had its time. True if it did."""
        day, waves, done = self._day, self._waves, len(self._day.calls)
        if day.joined is not None or done >= len(waves):
            return False
        is_overdue = left_s <= np.linspace(*_SPAN_S, len(waves))[done]
        if done and not is_overdue and not day.offers.keys() >= set(waves[done - 1]):
            return False
        called = {site for wave in waves[:done] for site in wave} | day.offers.keys()
        day.calls.append(self._caller.call(list(day.offers.values()), len(called)))
        return True

    def unanswered(self) -> list[tuple[str, Call]]:
        """The sites whose turn has come and that can still offer, each with its call."""
        day = self._day
        pairs = zip(self._waves, day.calls if day.joined is None else [], strict=False)
        return [(site, call) for wave, call in pairs for site in wave if site not in day.offers]
