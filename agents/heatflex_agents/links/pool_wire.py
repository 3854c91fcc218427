"""Between a pool's own records and the messages that carry them."""

from __future__ import annotations

import math
from typing import Any

from heatflex.connectors.mqtt_messages import MOST_SPARE_STARTS, Readiness, Reserves, WireReport
from heatflex.control.pool_messages import MemberOrder, MemberReport
from heatflex.messages import Offer
from heatflex_agents.runtime.topics import Signal

_NEVER_S = 86400.0


def as_offer(wire: Reserves) -> Offer:
    return Offer(**{name: value for name, value in wire if name in Offer.model_fields})


def as_wire(kind: type[Reserves], offer: Offer, **more: str) -> Reserves:
    return kind(start=offer.start, reserve_kw=offer.reserve_kw, skew_kw=offer.skew_kw, **more)


def as_member_report(wire: WireReport) -> MemberReport:
    """Without its meter, nobody can tell whether a member follows, so it is asked for nothing."""
    is_metered = wire.electric_kw is not None
    told: dict[str, Any] = dict(wire.readiness) if wire.readiness and is_metered else {}
    told |= {"electric_kw": wire.electric_kw, "next_base_kw": wire.next_base_kw}
    told |= {name: math.nan for name, value in told.items() if value is None}
    return MemberReport(
        time_s=wire.time.timestamp(),
        base_kw=wire.base_kw,
        holds=wire.reserve_kw > 0 and is_metered,
        **told,
    )


def as_order(signal: Signal | None, value: float) -> MemberOrder | None:
    """`value` is NaN once the signal is too old, and then its order is void too."""
    if signal is None or signal.offset_kw is None or math.isnan(value):
        return None
    return MemberOrder(value, signal.offset_kw, signal.switch)


def as_readiness(report: MemberReport | None) -> Readiness | None:
    """None where the member cannot tell its course, as with a sensor lost."""
    if report is None:
        return None
    told = {name: getattr(report, name) for name in Readiness.model_fields} | {
        "mean_kw": None if math.isnan(report.mean_kw) else report.mean_kw,
        "start_due_s": min(_NEVER_S, max(-_NEVER_S, report.start_due_s)),
        "stop_due_s": min(_NEVER_S, max(-_NEVER_S, report.stop_due_s)),
        "spare_starts": min(MOST_SPARE_STARTS, max(-MOST_SPARE_STARTS, report.spare_starts)),
    }
    try:
        return Readiness.model_validate(told)
    except ValueError:
        return None
