"""The grid operator's limits as the TSO proxy meets them: a message, and what it costs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from heatflex.connectors.mqtt_messages import WireError, WireLimit
from heatflex.equipment.grid_limit import lowest_limit_kw
from heatflex.intervals import INTERVAL_S
from heatflex.messages import GridLimit, Offer
from heatflex.site import Site
from heatflex_agents.roles.withdrawals import Loss
from heatflex_agents.runtime.topics import SentLimits

_CAUSE = "the grid operator limits the power"
_MOST_CLOCK_ERROR_S = 300.0


def accepted_limits(message: WireLimit, last: SentLimits | None, now_s: float) -> SentLimits | None:
    """None for a repeat, or a message that is older than the last."""
    if message.time.timestamp() > now_s + _MOST_CLOCK_ERROR_S:
        raise WireError("limit: its time is in the future")
    limits = tuple(
        GridLimit(start=own.start or message.time, end=own.end, limit_kw=own.limit_kw)
        for own in message.limits
    )
    sent = SentLimits(time=message.time, limits=limits)
    is_outdated = last and message.time < last.time and last.time.timestamp() <= now_s
    return None if sent == last or is_outdated else sent


def losses_under(
    site: Site, limits: Sequence[GridLimit], awards: Sequence[Offer], now_s: float
) -> Iterator[Loss]:
    """What cannot be held of the intervals to come.

    A withdrawal is final, so a limit without an end is left to the dispatcher, one at a time.
    """
    pump, ended = site.heat_pump, [limit for limit in limits if limit.end]
    for award in awards:
        count = len(award.reserve_kw)
        starts_s = award.start.timestamp() + INTERVAL_S * np.arange(-1.0, count)
        limits_kw = lowest_limit_kw(ended, starts_s, INTERVAL_S)
        heater_kw = award.heater_from(award.start, count)
        for index, reserve_kw in enumerate(award.reserve_kw):
            start_s, limit_kw = float(starts_s[index + 1]), float(limits_kw[index + 1])
            lowest_kw = pump.max_speed_kw if heater_kw[index] else pump.min_speed_kw
            # A compressor that had to stand until then has had no early start.
            room_kw = 0.0 if limits_kw[index] < pump.min_speed_kw else (limit_kw - lowest_kw) / 2
            if start_s <= now_s or room_kw >= reserve_kw:
                continue
            if room_kw < site.reserve.min_kw or heater_kw[index]:
                yield Loss(start_s, start_s, "control", _CAUSE, math.inf)
            else:
                yield Loss(start_s, start_s, "plan", _CAUSE, reserve_kw - room_kw)
