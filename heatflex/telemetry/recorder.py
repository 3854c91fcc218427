"""Turns what the controllers sense and decide into points, live and in a simulation alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime

from heatflex.intervals import INTERVAL_S, SAMPLE_S, intervals_between
from heatflex.market.tariff import Tariff
from heatflex.messages import Forecast, Offer, Plan
from heatflex.site import Site
from heatflex.telemetry.open_hours import OpenHours
from heatflex.telemetry.points import Fields, make_point
from heatflex.telemetry.rollup import PRICES
from heatflex.telemetry.spool import Spool
from heatflex.twin.report import TwinReport

AHEAD = 16
"""Quarter-hours of each forecast and plan that are stored. The next one overwrites them."""
REPEAT_S = 300
"""A mode or a health that has not changed is written this often."""
_DECIMALS = 4
_LASTING_S = 120

Values = Mapping[str, float | None]


class Recorder:
    """Every stamp is plant time. Nothing is safe on disk before `advance` or the spool's commit."""

    def __init__(
        self, site: Site, spool: Spool, simulated: bool = False, tariff: Tariff | None = None
    ) -> None:
        """Without a `tariff`, each quarter-hour is paid at the prices that its forecast gave."""
        self.site, self.spool, self._simulated = site, spool, simulated
        self._open_hours = OpenHours(site, spool, tariff)
        self._forecast: Forecast | None = None
        self._written: dict[str, tuple[float, object]] = {}
        self._ill_since_s: dict[str, float] = {}

    def plant(self, time_s: float, values: Values, truth: Values | None = None) -> None:
        """The first reading of each 10 s is kept. A simulation's roll-ups count its `truth`."""
        self._sample("plant", time_s, values, truth or {})

    def tracking(self, time_s: float, values: Values) -> None:
        self._sample("tracking", time_s, values, {})

    def signal(self, time_s: float, value: float) -> None:
        self._add("signal", time_s, {"value": round(value, _DECIMALS + 2)})

    def forecast(self, forecast: Forecast) -> None:
        self._forecast = forecast
        names = ("heat_kw", "low_kw", "high_kw", "outdoor_c")
        columns = {name: getattr(forecast, name)[:AHEAD] for name in names}
        self._add_intervals("forecast", forecast.start, columns)
        prices = {name: known[0] for name in PRICES if (known := getattr(forecast, name))}
        if forecast.cleared_reserve_per_mwh is not None:
            prices["reserve_per_mwh"] = forecast.cleared_reserve_per_mwh
            prices["skew_per_mwh"] = forecast.cleared_skew_per_mwh
        self._open_hours.decide(
            forecast.start.timestamp(), forecast_kw=forecast.heat_kw[0], **prices
        )

    def offer(self, offer: Offer) -> None:
        """What was offered, beside the forecast that it was made on."""
        # Heard again after a restart, it comes without that forecast.
        seen = {"start_s": offer.start.timestamp(), "reserve_kw": list(offer.reserve_kw)}
        if self.spool.notes["offer"].get(0) == seen:
            return
        self.spool.note("offer", 0, seen)
        columns = {"reserve_kw": offer.reserve_kw}
        if self._forecast and (lead := intervals_between(self._forecast.start, offer.start)) >= 0:
            columns["demand_kw"] = self._forecast.heat_kw[lead:][: len(offer.reserve_kw)]
        for index, demand_kw in enumerate(columns.get("demand_kw", ())):
            time_s = offer.start.timestamp() + index * INTERVAL_S
            self._open_hours.decide(time_s, bid_forecast_kw=demand_kw)
        self._add_intervals("offer", offer.start, columns)

    def award(self, award: Offer) -> None:
        """The reserves that the site is held to."""
        made = award.status != "fallback"
        skews_kw = award.skews_from(award.start, len(award.reserve_kw))
        for index, reserve_kw in enumerate(award.reserve_kw):
            time_s = award.start.timestamp() + index * INTERVAL_S
            self._open_hours.decide(
                time_s, offered_kw=reserve_kw, skew_kw=skews_kw[index], offer=made
            )

    def plan(self, plan: Plan) -> None:
        names = ("on", "base_kw", "reserve_kw")
        self._add_intervals("plan", plan.start, {n: getattr(plan, n)[:AHEAD] for n in names})
        self._open_hours.decide(plan.start.timestamp(), fallback=plan.status == "fallback")
        if plan.withdrawn_kw:
            self.withdrawal(plan.start, plan.withdrawn_kw)

    def withdrawal(self, start: datetime, reserve_kw: float) -> None:
        self._open_hours.decide(start.timestamp(), withdrawn_kw=reserve_kw)

    def shifted(self, starts: Sequence[datetime], heat_kw: Sequence[float]) -> None:
        """What room offsets added to the metered demand of those quarter-hours."""
        for start, added_kw in zip(starts, heat_kw, strict=False):
            self._add("shifted", start.timestamp(), _rounded({"heat_kw": added_kw}))
            if self._open_hours.is_open(start.timestamp()):
                self._open_hours.decide(start.timestamp(), shifted_kw=added_kw)

    def solve(self, agent: str, start: datetime, wall_s: float, status: str) -> None:
        fields: Fields = {"wall_s": wall_s, "status": status, "fallback": status == "fallback"}
        self._add("solve", start.timestamp(), fields, agent=agent)

    def twin(self, time_s: float, report: TwinReport) -> None:
        drift = " ".join(sign.message for sign in report.drift)
        fields: dict[str, float | str | None] = {
            "error_15min_k": report.error_15min_k,
            "error_4h_k": report.error_4h_k,
            "drifts": len(report.drift),
            "drift": drift or "none",
        }
        for name, estimate in report.parameters.items():
            fields[name] = estimate.value
            if not estimate.fixed or name == "cop":
                fields |= {f"{name}_low": estimate.low, f"{name}_high": estimate.high}
        fields |= {f"own_{name}": value for name, value in report.own_points or ()}
        self._add("twin", time_s, fields)
        if drift:
            self._open_hours.decide(time_s, drift=drift)

    def mode(self, time_s: float, mode: str, in_control: bool, cause: str = "") -> None:
        fields: Fields = {"mode": mode, "in_control": in_control, "cause": cause}
        if self._is_news("mode", time_s, fields):
            self._add("mode", time_s, fields)
        self._open_hours.decide(time_s, mode=mode)

    def health(self, agent: str, time_s: float, problems: Sequence[str]) -> None:
        cause = " ".join(problems)
        if self._is_news(f"health/{agent}", time_s, cause):
            self._add("health", time_s, {"problems": len(problems), "cause": cause}, agent=agent)
        # A hiccup, or an agent that is starting, does not send anyone to the site.
        if not problems:
            self._ill_since_s.pop(agent, None)
        elif time_s - self._ill_since_s.setdefault(agent, time_s) >= _LASTING_S:
            self._open_hours.decide(time_s, fault=f"{agent}: {cause}")

    def advance(self, now_s: float) -> None:
        """Roll up what has ended by `now_s`, and save all."""
        for measurement, time_s, fields in self._open_hours.roll_up(now_s):
            self._add(measurement, time_s, {**fields, "simulated": self._simulated})
        if self._is_news("spool", now_s, None):
            self._add("spool", now_s, self.spool.figures())
        self.spool.commit()

    def _sample(self, kind: str, time_s: float, values: Values, truth: Values) -> None:
        slot_s = int(time_s // SAMPLE_S * SAMPLE_S)
        if not self._open_hours.has_sample(kind, slot_s):
            self._open_hours.add_sample(kind, slot_s, {**values, **truth})
            self._add(kind, slot_s, _rounded(values))

    def _is_news(self, topic: str, time_s: float, value: object) -> bool:
        then_s, before = self._written.get(topic, (None, None))
        if then_s is not None and before == value and 0 <= time_s - then_s < REPEAT_S:
            return False
        self._written[topic] = (time_s, value)
        return True

    def _add_intervals(
        self, measurement: str, start: datetime, columns: Mapping[str, Sequence[float]]
    ) -> None:
        for index in range(max(map(len, columns.values()))):
            row = {name: values[index] for name, values in columns.items() if index < len(values)}
            self._add(measurement, start.timestamp() + index * INTERVAL_S, _rounded(row))

    def _add(self, measurement: str, time_s: float, fields: Fields, **tags: str) -> None:
        self.spool.add(make_point(measurement, {"site": self.site.id, **tags}, time_s, fields))


def _rounded(values: Values) -> Values:
    return {name: value and round(value, _DECIMALS) for name, value in values.items()}
