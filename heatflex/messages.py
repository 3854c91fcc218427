"""What the controllers hand each other, in a simulation and on the bus alike.

Each tuple has one entry a quarter-hour, from `start`.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict

from heatflex.intervals import INTERVAL, intervals_between

UtcTime = Annotated[AwareDatetime, AfterValidator(lambda time: time.astimezone(timezone.utc))]
PlanStatus = Literal["optimal", "feasible", "fallback"]


def _cut(values: tuple[float, ...], first: int, count: int, outside: float) -> tuple[float, ...]:
    before = (outside,) * min(max(0, -first), count)
    return (before + values[max(0, first) :] + (outside,) * count)[:count]


Mode = Literal["shadow", "active", "off"]


class Message(BaseModel):
    # Unknown fields are ignored, so that agents of two versions can share a bus.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, protected_namespaces=())


class Forecast(Message):
    """Heat demand from `start` on."""

    start: UtcTime
    heat_kw: tuple[float, ...]
    """Corrected by the latest error."""
    day_ahead_kw: tuple[float, ...] = ()
    """As the model gave it, before the correction."""
    day_ahead_std_kw: tuple[float, ...] = ()
    """Standard deviation of the error of `day_ahead_kw`; empty where history cannot tell."""
    error_autocorrelation: tuple[float, ...] = ()
    """Of the error of `day_ahead_kw`, at lags of 0, 1, 2, ... quarter-hours."""
    error_age_s: float | None = None
    """From the middle of the latest logged value to the middle of the first interval."""
    low_kw: tuple[float, ...] = ()
    high_kw: tuple[float, ...] = ()
    """With `low_kw`, the 90 % interval around `heat_kw`."""
    outdoor_c: tuple[float, ...] = ()
    """The weather forecast used; empty without one."""
    outdoor_error_k: float = 0.0
    """Standard deviation of its past errors."""
    electricity_per_mwh: tuple[float, ...] = ()
    reserve_per_mwh: tuple[float, ...] = ()
    """Electricity as far as it is published, and the pay that earlier auctions let one expect.
    Both are empty where the site's flat prices hold."""
    skew_per_mwh: tuple[float, ...] = ()
    """Where up and down have prices of their own, `reserve_per_mwh` is their mean, and this is the
    pay for consuming more less that for consuming less. Empty where they are alike."""
    cleared_skew_per_mwh: float = 0.0
    cleared_reserve_per_mwh: float | None = None
    """What the first interval's auction paid. It is for the books, and no plan may use it."""
    shuts_off: bool = False
    """Whether the building has lately been seen to stop drawing heat, abruptly and for hours."""
    recent_peak_kw: float = 0.0
    """The highest demand of the same weeks."""
    model: str = "given"
    history_days: float = 0.0
    warnings: tuple[str, ...] = ()
    weather_error_share: float = 0.0
    """Of the variance of `day_ahead_kw`'s error, what a wrong weather forecast makes."""
    unplanned_shut_offs_per_day: float = 0.0
    """How often it has shut off at a time at which it usually draws heat."""


class Timing(Message):
    """How late and how slowly the plant answers, where that differs from its site file."""

    start_delay_s: float
    dead_time_s: float
    meter_delay_s: float
    ramp_pct_per_s: float


class Frost(Message):
    """The defrosts of an air source."""

    chances: tuple[float, ...]
    """That it is cold enough for them, by interval."""
    cycle_s: float
    """Running time from one to the next."""
    defrost_s: float
    downtime_s: float
    """The running time that one costs."""
    heat_share: float
    """Of a cycle's heat, what the tank has to give back."""


class HotWaterNeed(Message):
    """The cylinder, and what will be drawn from it."""

    stored_kwh: float
    """Above the temperature at which the PLC charges it by itself."""
    capacity_kwh: float
    charge_kw: float
    draw_kw: tuple[float, ...]
    doubt_share: tuple[float, ...]
    """By how much each may be too low."""
    draw_size_kwh: float
    """The variance of what is drawn, over its mean."""


class BuildingState(Message):
    """The building as a store of heat. Temperatures are counted from the rooms' set point.

    With q the heat served beyond the demand, U the heat loss and K the coupling, the air is at
    a = (q + K m) / (U + K), and the mass follows `time_constant_h` U dm/dt = K (a - m).
    """

    heat_loss_kw_per_k: float
    coupling_kw_per_k: float
    time_constant_h: float
    mass_k: float = 0.0
    offset_k: float = 0.0
    """The offset in force."""
    surplus_kh: float = 0.0
    """The rooms' deviation, summed over the time so far. Plans bring it back to zero."""
    doubt_share: float = 0.0
    """By how much the heat that an offset moves may be wrong: one standard deviation."""
    is_seen: bool = True
    """Whether a room temperature is at hand. Without one, nothing is shifted."""
    air_kwh_per_k: float = 0.0
    """What air and furniture take at once when the offset rises, on top of q."""


class Staging(Message):
    """How many fixed-speed compressors run, and the last change of that."""

    stage: int
    was_added: bool
    since_move_s: float | None


class GridLimit(Message):
    """The most electric power that the grid operator allows, a heater included."""

    start: UtcTime
    end: UtcTime | None = None
    """None while it is not known."""
    limit_kw: float


class OwnPoints(Message):
    """How a unit that decides itself has been seen to answer; see `commands.OwnController`."""

    on_c: float
    off_c: float
    full_load_c: float
    least_load_c: float
    raise_k: float


class PlantState(Message):
    """What the twin expects of the plant at the start of the interval being planned."""

    tank_c: float
    cop: float
    running: bool = False
    since_switch_s: float | None = None
    """Time since the compressor last started or stopped; None if no switch was seen."""
    cop_ahead: tuple[float, ...] = ()
    """COP by interval, where it follows the weather; `cop` holds where this is empty."""
    max_kw_ahead: tuple[float, ...] = ()
    """Highest electric power by interval, where the weather lowers it below the site's."""
    volume_l: float | None = None
    """The calibrated volume, where the site frees it."""
    cop_std: float = 0.0
    cop_loss_per_k: float | None = None
    cop_loss_per_kw: float | None = None
    """The share of COP lost for each K of tank temperature, and each kW of power, as calibrated."""
    power_map_kw: tuple[float, float] | None = None
    """Calibrated power at the lowest and at the highest speed."""
    tank_error_k: float = 0.0
    """Root mean square error of the twin's predictions a quarter-hour ahead."""
    min_c_ahead: tuple[float, ...] = ()
    """The band's lower limit by interval, where a heating curve moves it."""
    max_c_ahead: tuple[float, ...] = ()
    """For a chiller it moves the upper limit."""
    timing: Timing | None = None
    frost: Frost | None = None
    hot_water: HotWaterNeed | None = None
    staging: Staging | None = None
    own_points: OwnPoints | None = None
    building: BuildingState | None = None
    backup_has_failed: bool = False
    grid_limits: tuple[GridLimit, ...] = ()
    """Those in force or announced. They are the driver's word, not the twin's."""
    warnings: tuple[str, ...] = ()


class SignalStatistics(Message):
    """What the signal has been like, and how well the plant has followed it."""

    intervals: int = 0
    """Quarter-hours of signal behind these figures."""
    mean: float = 0.0
    sum_variance: tuple[float, ...] = ()
    """Variance of the sum of 1, 2, 3, ... quarter-hour means in a row."""
    mean_magnitude: float = 0.0
    miss_kw: float | None = None
    miss_per_reserve: float = 0.0
    """The mean distance from the requested power is `miss_kw + miss_per_reserve * reserve`."""


class BidExpectation(Message):
    """What the adaptive bidder expects of its offer, and the prices that keep it to that."""

    band_violation_kh: float
    withdrawn_share: float
    starts: float
    violation_price: float
    withdrawal_price: float
    start_price: float


class Offer(Message):
    """Reserves, as offered or as awarded."""

    start: UtcTime
    reserve_kw: tuple[float, ...]
    skew_kw: tuple[float, ...] = ()
    """Where up and down are sold apart: the plant can consume `reserve_kw + skew_kw` more, and
    `reserve_kw - skew_kw` less. Empty for a symmetric reserve."""
    on: tuple[bool, ...] = ()
    """The bid's own on/off plan, from which the dispatcher's first solve starts."""
    peak_kw: float = 0.0
    """The month's highest power that the bids have allowed for, under a peak charge."""
    status: PlanStatus = "optimal"
    outlook: BidExpectation | None = None
    warnings: tuple[str, ...] = ()
    cost_share: float = 0.0
    """What holding it adds to the site's costs, as a share of the pay that it was planned with."""
    is_switched: bool = False
    """Whether a pool has to switch a fixed-speed unit for it."""
    heater_kw: tuple[float, ...] = ()
    """The reserve again, where an electric heater is to hold it in the compressor's place."""
    firm_share: float = 1.0
    """In a pool: the share of the time for which defrosts are expected to leave it standing."""

    @property
    def end(self) -> datetime:
        return self.start + len(self.reserve_kw) * INTERVAL

    def reserves_from(self, start: datetime, count: int) -> tuple[float, ...]:
        """The reserves of `count` intervals from `start`; zero outside the offer."""
        return self._from(self.reserve_kw, start, count)

    def skews_from(self, start: datetime, count: int) -> tuple[float, ...]:
        return self._from(self.skew_kw, start, count)

    def heater_from(self, start: datetime, count: int) -> tuple[float, ...]:
        return self._from(self.heater_kw, start, count)

    def since(self, start: datetime) -> Offer:
        """Without the intervals before `start`."""
        past = max(0, intervals_between(self.start, start))
        names = ("reserve_kw", "skew_kw", "on", "heater_kw")
        ahead = {name: getattr(self, name)[past:] for name in names}
        return self.model_copy(update={"start": self.start + past * INTERVAL, **ahead})

    def awarded(self, shares: Sequence[float]) -> Offer:
        """The part that the market took: a share from 0 to 1 of each interval."""
        return self.model_copy(
            update={
                name: tuple(
                    kw * share for kw, share in zip(getattr(self, name), shares, strict=False)
                )
                for name in ("reserve_kw", "skew_kw", "heater_kw")
            }
        )

    def _from(self, values: tuple[float, ...], start: datetime, count: int) -> tuple[float, ...]:
        return _cut(values, intervals_between(self.start, start), count, 0.0)


class Call(Message):
    """What a pool asks of a site's offer for the day from `start`."""

    start: UtcTime
    pay_factor: tuple[float, ...]
    """The site plans with this many times the market's pay."""
    withdrawal_risk_share: float
    """Stands in for the site's own, since the pool's other sites make up for withdrawals."""

    @property
    def end(self) -> datetime:
        return self.start + len(self.pay_factor) * INTERVAL

    def factors_from(self, start: datetime, count: int) -> tuple[float, ...]:
        """The factors of `count` intervals from `start`; 1 outside the call."""
        return _cut(self.pay_factor, intervals_between(self.start, start), count, 1.0)


class BandGuide(Message):
    """What the tracker needs to keep the tank in its band between two plans."""

    k_per_kwh: float
    """How far 1 kWh of electricity warms the tank, in the middle of its band."""
    shuts_off: bool = False
    """As in `Forecast`."""
    fills_when_quiet: bool = False
    """Whether the building comes back from a shut-off with a surge that needs a full tank."""
    spill_k: float = 0.0
    """What runs for hot water may add to the tank, before a building that is off draws again."""
    charge_s: float = 0.0
    """How long the next charge of the cylinder will leave the tank without heat."""


class BackupPlan(Message):
    """A second source's part. An electric one is in the plan's base load and reserve too."""

    heat_kw: tuple[float, ...]
    reserve_kw: tuple[float, ...] = ()
    available_kw: float = 0.0
    """The heat that the tracker may count on just now."""


class Plan(Message):
    """What the heat pump is to do. The first interval is firm; the rest stands until replaced."""

    start: UtcTime
    on: tuple[bool, ...]
    base_kw: tuple[float, ...]
    reserve_kw: tuple[float, ...]
    recourse_kw: tuple[float, ...]
    cost: float
    status: PlanStatus
    skew_kw: tuple[float, ...] = ()
    peak_kw: float = 0.0
    cost_share: float = 0.0
    is_switched: bool = False
    firm_share: float = 1.0
    """All five as in `Offer`."""
    withdrawn_kw: float = 0.0
    """Reserve of the first interval that was awarded and is given up."""
    outlook: BidExpectation | None = None
    power_map_kw: tuple[float, float] | None = None
    """The twin's map, for the tracker's feed-forward."""
    band_guide: BandGuide | None = None
    """Until a plan brings one, the tracker follows the plans wherever the tank goes."""
    timing: Timing | None = None
    hot_water: tuple[bool, ...] = ()
    """Where a charge of the cylinder is to begin; empty without one."""
    own_points: OwnPoints | None = None
    room_offset_k: tuple[float, ...] = ()
    """What the building's room control is to add to its set point; empty without `[building]`."""
    shifted_kw: tuple[float, ...] = ()
    """The heat that these offsets are expected to add to the demand."""
    backup: BackupPlan | None = None
    warnings: tuple[str, ...] = ()

    def hot_water_flags(self) -> tuple[bool, ...]:
        return (*self.hot_water, *[False] * len(self.on))[: len(self.on)]

    def room_offsets_k(self) -> tuple[float, ...]:
        """One for each interval."""
        return _cut(self.room_offset_k, 0, len(self.on), 0.0)

    def as_offer(self) -> Offer:
        return Offer(
            start=self.start,
            reserve_kw=self.reserve_kw,
            skew_kw=self.skew_kw,
            on=self.on,
            peak_kw=self.peak_kw,
            status=self.status,
            outlook=self.outlook,
            cost_share=self.cost_share,
            is_switched=self.is_switched,
            firm_share=self.firm_share,
            heater_kw=self.backup.reserve_kw if self.backup else (),
            warnings=self.warnings,
        )
