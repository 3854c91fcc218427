"""When a pool calls each wave of its sites. Times are seconds before the closing time."""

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

    def calls(self) -> dict[str, Call]:
        """By site, of those whose turn has come."""
        pairs = zip(self._waves, self._day.calls, strict=False)
        return {site: call for wave, call in pairs for site in wave}

    def unanswered(self) -> list[tuple[str, Call]]:
        """The sites that have been called and can still offer, each with its call."""
        calls = self.calls() if self._day.joined is None else {}
        return [(site, call) for site, call in calls.items() if site not in self._day.offers]
