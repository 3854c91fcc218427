"""Who is on the bus, what each publishes, and the messages that exist only there."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Generic, TypeVar

from pydantic import Field

from heatflex.connectors.mqtt_messages import Readiness, WithdrawalCause
from heatflex.market.calendar import standing
from heatflex.messages import (
    Call,
    Forecast,
    GridLimit,
    Message,
    Mode,
    Offer,
    Plan,
    PlanStatus,
    PlantState,
    SignalStatistics,
    UtcTime,
)
from heatflex.safety.sample import Sample
from heatflex.site.cooling import Duty

ROLES = ("driver", "twin", "tso", "forecaster", "bidder", "dispatcher", "tracker")
HISTORIAN = "historian"
OPERATOR = "operator"
VCTL = "control.connection"
FORMAT_VERSION = 1
IN_REACH = timedelta(days=3)

Body = TypeVar("Body", bound=Message)


def identity(site_id: str, role: str) -> str:
    return f"heatflex.{site_id}.{role}"


class Control(Message):
    """Who runs the compressor."""

    time: UtcTime
    mode: Mode
    in_control: bool
    cause: str = ""
    """Why the plant's thermostat has it."""
    limit: str = ""
    """The driver's rule that overrides the tracker just now."""
    switched: UtcTime | None = None
    """The compressor's last start or stop."""
    grid_limits: tuple[GridLimit, ...] = ()
    """The grid operator's, in force or announced, from the point and from messages."""
    duty: Duty = "heating"


class SentLimits(Message):
    """The grid operator's latest message."""

    time: UtcTime
    limits: tuple[GridLimit, ...]


class Prediction(Message):
    """The twin's prediction for the interval from `start`."""

    start: UtcTime
    state: PlantState


class Demand(Message):
    """The building's mean demand by the tank's balance, for a time that its meter missed."""

    start: UtcTime
    end: UtcTime
    heat_kw: float


class Shifted(Message):
    """The heat that room offsets added to the demand. A later value replaces an earlier one."""

    starts: tuple[UtcTime, ...]
    """Of quarter-hours."""
    heat_kw: tuple[float, ...]


class Calibration(Message):
    time: UtcTime
    report: dict[str, Any]
    """The fields of `heatflex.twin.TwinReport`."""


class Award(Offer):
    binding: bool = False
    """Whether it was offered in earnest: in active mode, and to a market."""


class Commitments(Message):
    """The last few days' awards as the plant is to hold them, and the offers that await one."""

    awards: tuple[Award, ...] = ()
    pending: tuple[Offer, ...] = ()
    calls: tuple[Call, ...] = ()
    awaits_calls: bool = False
    """Whether the site sells through a pool, which calls for each day's offer."""

    def call_at(self, moment: datetime) -> Call | None:
        return next((call for call in self.calls if call.start <= moment < call.end), None)

    def award_at(self, moment: datetime) -> Award | None:
        return next((award for award in self.awards if award.start <= moment < award.end), None)

    def standing(self, start: datetime, with_pending: bool = False) -> Offer | None:
        """All that is held from `start` on. A bid has to allow for the pending offers too."""
        offers = (*self.awards, *(self.pending if with_pending else ()))
        # A clock that was wrong may have left an award for a distant day.
        return standing((offer for offer in offers if offer.start < start + IN_REACH), start)


class Signal(Message):
    time: UtcTime
    value: float
    """From -1 to 1; positive means consume more."""
    offset_kw: float | None = None
    switch: int = 0
    """Both from a pool, as in `MemberOrder`."""


class Tracking(Message):
    time: UtcTime
    signal: float | None
    base_kw: float
    reserve_kw: float
    target_kw: float
    electric_kw: float | None
    speed_setpoint_pct: float
    in_control: bool
    speed_pct: float | None = None
    """As measured."""
    readiness: Readiness | None = None
    """For the site's pool."""


class Score(Message):
    """One hour's performance."""

    start: UtcTime
    reserve_kw: float
    accuracy: float
    delay: float
    precision: float
    composite: float
    rolling: float
    """Of the composite."""
    rolling_precision: float | None = None


class Withdrawal(Message):
    """An awarded reserve that is not delivered in the interval from `start`."""

    time: UtcTime
    start: UtcTime
    reserve_kw: float
    cause: str
    kind: WithdrawalCause = "control"
    """All that the operator is told of the cause."""


class Solve(Message):
    start: UtcTime
    wall_s: float
    late_s: float
    """How far the interval had run when the solve ended; 0 if it was in time."""
    status: PlanStatus


class Health(Message):
    time: UtcTime
    problems: dict[str, str]
    """By kind, what is wrong or has just been; empty when all is well."""
    notes: dict[str, str] = Field({})
    """By kind, what is worth knowing and needs no action."""


@dataclass(frozen=True)
class Topic(Generic[Body]):
    name: str
    publisher: str
    """Messages from anyone else are ignored."""
    body: type[Body]

    def path(self, site_id: str) -> str:
        return f"heatflex/{site_id}/{self.name}"


MEASUREMENTS = Topic("measurements", "driver", Sample)
CONTROL = Topic("control", "driver", Control)
PREDICTION = Topic("prediction", "twin", Prediction)
DEMAND = Topic("demand", "twin", Demand)
SHIFTED = Topic("shifted", "twin", Shifted)
CALIBRATION = Topic("calibration", "twin", Calibration)
FORECAST = Topic("forecast", "forecaster", Forecast)
OFFER = Topic("offer", "bidder", Offer)
AWARD = Topic("award", "tso", Award)
COMMITMENTS = Topic("commitments", "tso", Commitments)
LIMITS = Topic("limits", "tso", SentLimits)
SIGNAL = Topic("signal", "tso", Signal)
STATISTICS = Topic("statistics", "tso", SignalStatistics)
SCORE = Topic("score", "tso", Score)
WITHDRAWAL = Topic("withdrawal", "tso", Withdrawal)
PLAN = Topic("plan", "dispatcher", Plan)
TRACKING = Topic("tracking", "tracker", Tracking)
SOLVE = {role: Topic(f"solve/{role}", role, Solve) for role in ("bidder", "dispatcher")}
HEALTH = {role: Topic(f"health/{role}", role, Health) for role in (*ROLES, HISTORIAN)}
