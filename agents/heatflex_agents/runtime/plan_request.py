"""What bidder and dispatcher ask of their worker process."""

from heatflex.messages import Call, Forecast, Message, Offer, PlantState, SignalStatistics, UtcTime


class PlanRequest(Message):
    forecast: Forecast
    state: PlantState
    statistics: SignalStatistics | None = None
    award: Offer | None = None
    intervals: int | None = None
    offer_from: UtcTime | None = None
    call: Call | None = None
    """All three as `Bidder.bid` takes them."""
