"""What a live pool has called for, been offered and shared out, day by day."""

from __future__ import annotations

from pydantic import BaseModel

from heatflex.messages import Call, Offer, UtcTime


class Day(BaseModel):
    """The business of one market day."""

    start: UtcTime
    end: UtcTime
    deadline_s: float
    calls: list[Call] = []
    """One for each wave of sites so far."""
    offers: dict[str, Offer] = {}
    joined: Offer | None = None
    award: Offer | None = None
    awards: dict[str, Offer] = {}


class OfferStore(BaseModel):
    """What has to outlast a restart."""

    days: list[Day] = []
