"""What a site and its operator tell each other over MQTT. Nothing here describes the building.

The operator is an aggregator or a pool. Each tuple has one entry a quarter-hour, from `start`.
"""

from __future__ import annotations

from datetime import MAXYEAR, datetime, timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import Field, StrictFloat, ValidationError, model_validator

from heatflex.intervals import INTERVAL, INTERVAL_S
from heatflex.messages import Message, UtcTime

VERSION = "v1"
"""Part of every topic. Fields may be added within a version; any other change makes a new one."""
ANY_SITE = "+"
MAX_BYTES = 16_384
MOST_SPARE_STARTS = 20.0

_LONGEST_DAY = 100
_LONGEST_COURSE = 90
_ROUNDING_KW = 1e-6

WithdrawalCause = Literal["plan", "control", "signal", "late"]


class WireError(ValueError):
    """A message breaks the protocol. The text never repeats what was sent."""


class WireMessage(Message):
    kind: ClassVar[str]

    def topic(self, prefix: str, site_id: str) -> str:
        return f"{prefix}/{VERSION}/{site_id}/{self.kind}"


class Record(WireMessage):
    """Must not be lost: it is sent at QoS 1, and retained on a topic of its own for each start."""

    start: UtcTime
    kept_for: ClassVar[timedelta] = timedelta(days=3)

    @model_validator(mode="after")
    def _starts_on_the_grid(self) -> Record:
        if self.start.timestamp() % INTERVAL_S:
            raise ValueError("start is no quarter-hour")
        if self.start.year == MAXYEAR:  # Its end could not be counted.
            raise ValueError("start is out of range")
        return self

    def topic(self, prefix: str, site_id: str) -> str:
        return topic_filter(prefix, site_id, type(self), self.start)


class Reserves(Record):
    reserve_kw: tuple[Annotated[StrictFloat, Field(ge=0)], ...] = Field(
        min_length=1, max_length=_LONGEST_DAY
    )
    skew_kw: tuple[StrictFloat, ...] = ()
    """The site can consume `reserve_kw + skew_kw` more, and `reserve_kw - skew_kw` less."""

    @model_validator(mode="after")
    def _has_no_negative_direction(self) -> Reserves:
        if self.skew_kw and len(self.skew_kw) != len(self.reserve_kw):
            raise ValueError("skew_kw must be empty, or as long as reserve_kw")
        pairs = zip(self.skew_kw, self.reserve_kw, strict=False)
        if any(abs(skew_kw) > reserve_kw + _ROUNDING_KW for skew_kw, reserve_kw in pairs):
            raise ValueError("skew_kw exceeds reserve_kw")
        return self

    @property
    def end(self) -> datetime:
        return self.start + len(self.reserve_kw) * INTERVAL


class WireOffer(Reserves):
    """Site and `start` name an offer. It never changes, so a repeat is the same offer."""

    kind = "offer"
    product: str = Field("", max_length=64)
    cost_share: float = Field(0.0, ge=0)
    is_switched: bool = False
    firm_share: float = Field(1.0, gt=0, le=1)
    """All three for a pool, as in `Offer`."""


class WireCall(Record):
    """A pool's terms for the site's offer for the day from `start`. It is the site's turn."""

    kind = "call"
    pay_factor: tuple[Annotated[StrictFloat, Field(ge=0, le=10)], ...] = Field(
        min_length=1, max_length=_LONGEST_DAY
    )
    withdrawal_risk_share: StrictFloat = Field(gt=0, le=0.2)


class WireReceipt(Record):
    """The operator has stored the offer from `start`, which is then never sent again."""

    kind = "receipt"


class WireAward(Reserves):
    """What the operator takes of the offer from `start`: all, a part or zeros. It is final."""

    kind = "award"


class WireWithdrawal(Record):
    """Awarded reserve that the site does not deliver in the interval from `start`."""

    kind = "withdrawal"
    time: UtcTime
    reserve_kw: float = Field(ge=0)
    cause: WithdrawalCause


class WireSignal(WireMessage):
    """Either the share of its reserve that the site is to deliver, or the grid's frequency."""

    kind = "signal"
    time: UtcTime
    value: StrictFloat | None = Field(None, ge=-1, le=1)
    """With the sign that the product's `positive_signal` names."""
    frequency_hz: StrictFloat | None = Field(None, gt=0)
    offset_kw: StrictFloat | None = None
    """From a pool: how much more than its own course a member is to draw."""
    switch: Literal[-1, 0, 1] = 0
    """From a pool: 1 to start a compressor, and -1 to stop one."""

    @model_validator(mode="after")
    def _has_one_reading(self) -> WireSignal:
        if (self.value is None) == (self.frequency_hz is None):
            raise ValueError("give either value or frequency_hz")
        return self


class Readiness(Message):
    """What a pool's member is going to draw, and can change. See `MemberReport` for each field."""

    course_kw: tuple[float, ...] = Field(min_length=1, max_length=_LONGEST_COURSE)
    more_kw: float = Field(0.0, ge=0)
    less_kw: float = Field(0.0, ge=0)
    delay_s: float = Field(0.0, ge=0, le=300)
    ramp_kw_per_s: float = Field(0.0, ge=0)
    mean_kw: float | None = Field(None, ge=0)
    start_kw: float = Field(0.0, ge=0)
    stop_kw: float = Field(0.0, ge=0)
    start_due_s: float = 0.0
    stop_due_s: float = 0.0
    spare_starts: float = Field(0.0, ge=-MOST_SPARE_STARTS, le=MOST_SPARE_STARTS)
    later_kw: tuple[float, ...] = Field((), max_length=_LONGEST_COURSE)
    later_s: tuple[float, ...] = Field((), max_length=_LONGEST_COURSE)


class Declared(Message):
    """A pool's baseline, every 10 s from `start`. A value that was sent never changes."""

    start: UtcTime
    base_kw: tuple[float | None, ...] = Field(min_length=1, max_length=_LONGEST_COURSE)
    """None where the pool was not running when that value was due."""


class WireReport(WireMessage):
    """The heat pump's power, and the reserve that it stands ready to deliver just now."""

    kind = "report"
    time: UtcTime
    electric_kw: float | None
    base_kw: float
    reserve_kw: float = Field(ge=0)
    skew_kw: float = 0.0
    next_base_kw: float | None = None
    """The base load of the next quarter-hour, where it is known."""
    readiness: Readiness | None = None
    declared: Declared | None = None


class LimitSpan(Message):
    limit_kw: StrictFloat = Field(ge=0)
    start: UtcTime | None = None
    end: UtcTime | None = None
    """Left out, it starts as it is sent, and lasts until another message ends it."""


class WireLimit(WireMessage):
    """All the grid operator's limits that hold or are coming. It replaces any earlier message."""

    kind = "limit"
    time: UtcTime
    limits: tuple[LimitSpan, ...] = Field(max_length=_LONGEST_DAY)

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> WireLimit:
        if any(own.start and own.end and own.end <= own.start for own in self.limits):
            raise ValueError("a limit's end must be after its start")
        return self


FROM_SITE: tuple[type[WireMessage], ...] = (WireOffer, WireWithdrawal, WireReport)
TO_SITE: tuple[type[WireMessage], ...] = (WireCall, WireReceipt, WireAward, WireSignal)
_KINDS: tuple[type[WireMessage], ...] = (*FROM_SITE, *TO_SITE, WireLimit)
_BY_KIND = {model.kind: model for model in _KINDS}


def topic_filter(
    prefix: str, site_id: str, model: type[WireMessage], start: datetime | None = None
) -> str:
    """For a subscription or an access rule. `site_id` may be `ANY_SITE`; `start` is in UTC."""
    topic = f"{prefix}/{VERSION}/{site_id}/{model.kind}"
    if not issubclass(model, Record):
        return topic
    return f"{topic}/{start:%Y%m%dT%H%MZ}" if start else f"{topic}/+"


def decode(prefix: str, topic: str, payload: bytes) -> tuple[str, WireMessage]:
    """The site that a topic belongs to, and the message on it."""
    site_id, _, rest = topic.removeprefix(f"{prefix}/{VERSION}/").partition("/")
    model = _BY_KIND.get(rest.partition("/")[0])
    if model is None:
        raise WireError("a message came on an unknown topic")
    if len(payload) > MAX_BYTES:
        raise WireError(f"{model.kind}: longer than {MAX_BYTES} bytes")
    try:
        message = model.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        where = " ".join([model.kind, *map(str, first["loc"])])
        raise WireError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
    except OverflowError:
        raise WireError(f"{model.kind}: a time is out of range") from None
    if message.topic(prefix, site_id) != topic:
        raise WireError(f"{model.kind}: its start differs from its topic's")
    return site_id, message
