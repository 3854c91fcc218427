"""Quarter-hour and hourly figures. Delivery, energy and score are `count_results`' own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from heatflex.accounting.comfort import discomfort_kh, traced_band_c
from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import count_results
from heatflex.accounting.trace import TRACE
from heatflex.intervals import HOUR_S, INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL, utc
from heatflex.market.tariff import PriceFile, Tariff
from heatflex.messages import Offer
from heatflex.site import Site
from heatflex.telemetry.rooms import ROOM_SUMS, rooms_by_quarter, smoothed_rooms
from heatflex.telemetry.schema import COLD_K, DRIFT_PENALTY, PENALTIES
from heatflex.wording import worded

PRICES = ("electricity_per_mwh", "reserve_per_mwh", "skew_per_mwh")

_HOURS = INTERVAL_S / HOUR_S
_HELD_SAMPLES = 3
_SWITCH_TOLERANCE_S = 60
_METERS = ("electric", "heat", "demand")
_ENERGIES = (*_METERS, "unserved", "offered", "delivered", "withdrawn")
_DISCOMFORT = ("band_violation_kh", "supply_shortfall_kh")
_SUMS = ("earnings", "energy_cost", *_DISCOMFORT, "starts", "short_cycles", "fallbacks")

Rows = Mapping[int, Mapping[str, Any]]


class Counted(NamedTuple):
    quarters: pd.DataFrame
    """The fields of `quarter_hour`, by Unix time."""
    score: dict[str, float]
    """The fields of `HourScore`; empty without a reserve."""
    switch_s: float | None
    """The compressor's last start or stop up to the hour's end."""


def build_trace(
    plant: Rows, tracking: Rows, first_s: int, last_s: int, stages: int = 0
) -> pd.DataFrame:
    """The samples as `count_results` wants them. Meters stand in for what only a twin knows."""
    times_s = np.arange(first_s, last_s + 1, SAMPLE_S)
    sensed, tracked = _on_grid(plant, times_s), _on_grid(tracking, times_s)
    names = [*TRACE, "speed_pct", "heat_kw", "demand_kw"]
    trace = tracked.combine_first(sensed)
    trace = trace.reindex(columns=trace.columns.union(names)).assign(time_s=times_s)
    trace[["base_kw", "reserve_kw"]] = trace[["base_kw", "reserve_kw"]].fillna(0.0)
    if "starts" in sensed:
        return trace
    trace = trace.assign(**smoothed_rooms(trace))
    trace["running"] = np.sign(trace["speed_pct"])
    running = np.rint(trace["speed_pct"] * stages / 100) if stages else trace["running"]
    trace["starts"] = running.ffill().diff().clip(lower=0).fillna(0).cumsum()
    for name in (*_METERS, "backup"):
        power_kw = trace[f"{name}_kw"]
        bridged_kw = power_kw.fillna(power_kw.groupby(times_s // INTERVAL_S).transform("mean"))
        trace[f"{name}_kwh"] = bridged_kw.shift().fillna(0.0).cumsum() * SAMPLE_S / HOUR_S
    return trace


def count_hour(
    site: Site, trace: pd.DataFrame, decided: Rows, switch_s: float | None, tariff: Tariff | None
) -> Counted:
    """Count the hour at the start of `trace`. Its score reaches into the quarter-hour after."""
    first_s = int(trace["time_s"].iloc[0])
    starts_s = range(first_s, int(trace["time_s"].iloc[-1]), INTERVAL_S)
    notes = [decided.get(start_s, {}) for start_s in starts_s]
    decisions = DecisionLog()
    offered_kw = tuple(note.get("offered_kw", 0.0) for note in notes)
    skew_kw = tuple(note.get("skew_kw", 0.0) for note in notes)
    decisions.add_offer(Offer(start=utc(first_s), reserve_kw=offered_kw, skew_kw=skew_kw))
    for start_s, note in zip(starts_s, notes, strict=True):
        decisions.add_withdrawal(utc(start_s), note.get("withdrawn_kw", 0.0))
    results = count_results(
        site, trace, decisions, tariff=tariff or _forecast_tariff(site, starts_s, notes)
    )

    hour = trace.iloc[: HOUR_S // SAMPLE_S + 1]
    quarters = results.intervals.set_axis(starts_s).iloc[:4]
    quarters = _energy(hour, quarters).join(_comfort(site, hour)).join(rooms_by_quarter(site, hour))
    if site.backup.fuel_per_mwh is not None and "fuel_kw" in quarters:
        quarters["fuel_cost"] = quarters["fuel_kw"] * _HOURS * site.backup.fuel_per_mwh / 1000
    quarters["short_cycles"], switch_s = _short_cycles(site, hour, switch_s)
    quarters = quarters.join(_decisions(site, quarters, notes[:4]))
    scores = results.scores[results.scores.index == utc(first_s)].to_dict("records")
    return Counted(quarters, scores[0] if scores else {}, switch_s)


def hour_fields(quarters: pd.DataFrame) -> dict[str, Any]:
    """The fields of `hour`, but for the score."""
    heard = quarters[quarters["online"] > 0]
    sums = quarters.sum(numeric_only=True, min_count=1)
    lost = sum(penalty * (quarters[name] > 0).sum() for name, penalty in PENALTIES.items())
    return {
        **{f"{name}_kwh": sums[f"{name}_kw"] * _HOURS for name in _ENERGIES},
        **{name: sums[name] for name in _SUMS},
        **sums.filter([*ROOM_SUMS, "fuel_cost"]),
        **{f"{name}h": kw * _HOURS for name, kw in sums.filter(["backup_kw", "fuel_kw"]).items()},
        **{f"{name}_h": sums[name] * _HOURS for name in ("online", "no_offer", "faulty", "drift")},
        "undelivered_kwh": (quarters["undelivered"] * quarters["offered_kw"]).sum() * _HOURS,
        **quarters.filter(["below_band_k", "above_band_k"]).max(),
        "heard_ms": (heard.index.max() + INTERVAL_S) * 1000,
        "health_points": len(heard) - lost - DRIFT_PENALTY * sums["drift"],
        "trouble": next(filter(None, quarters["trouble"].dropna().iloc[::-1]), None),
    }


def _forecast_tariff(site: Site, starts_s: range, notes: Sequence[Mapping[str, Any]]) -> Tariff:
    index = pd.to_datetime(list(starts_s), unit="s", utc=True).tz_convert(site.zone)
    electricity, reserve, skew = (
        pd.Series([note.get(name) for note in notes], index, float) for name in PRICES
    )
    # A forecast's price includes the surcharge, which a tariff adds itself.
    electricity -= site.market.surcharge_per_mwh
    source = "the forecast"
    return Tariff(
        PriceFile(source, electricity), PriceFile(source, reserve), PriceFile(source, skew)
    )


def _on_grid(rows: Rows, times_s: np.ndarray) -> pd.DataFrame:
    """A sample stands for up to 30 s, so that one late message is no outage."""
    reach_s = range(times_s[0] - _HELD_SAMPLES * SAMPLE_S, times_s[-1] + 1, SAMPLE_S)
    known_s = [time_s for time_s in reach_s if time_s in rows]
    index = pd.Index(known_s, dtype="int64")
    table = pd.DataFrame([rows[time_s] for time_s in known_s], index=index, dtype=float)
    return table.reindex(times_s, method="ffill", tolerance=_HELD_SAMPLES * SAMPLE_S)


def _by_quarter(values: pd.Series | pd.DataFrame) -> Any:
    """A quarter-hour takes the samples from its start."""
    return values.iloc[:-1].groupby(values.index[:-1] // INTERVAL_S * INTERVAL_S)


def _energy(hour: pd.DataFrame, counted: pd.DataFrame) -> pd.DataFrame:
    table = counted.filter(regex=r"^(tank(_\d+)?_c|(base|offered|delivered|withdrawn)_kw)$").copy()
    table = table.join(counted.filter(["backup_kw", "fuel_kw", "grid_limit_kw"]))
    for name in _METERS:
        table[f"{name}_kw"] = counted[f"{name}_kw"].where(
            _by_quarter(hour[f"{name}_kw"]).count() > 0
        )
    return table.assign(
        unserved_kw=counted["asked_kw"] - counted["served_kw"],
        outdoor_c=_by_quarter(hour["outdoor_c"]).mean(),
        coverage=_by_quarter(hour["electric_kw"]).count() / SAMPLES_PER_INTERVAL,
        online=(_by_quarter(hour["electric_kw"]).count() > 0).astype(float),
        starts=np.diff(hour["starts"].iloc[::SAMPLES_PER_INTERVAL]),
        earnings=counted["reserve_pay"] - counted["penalty"],
        energy_cost=counted["energy_cost"].where(table["electric_kw"].notna()),
    )


def _comfort(site: Site, hour: pd.DataFrame) -> pd.DataFrame:
    """A chiller has `above_band_k` in place of `below_band_k`, and its `cold` goes by that."""
    after_c = hour["tank_c"].shift(-1)
    discomfort = _by_quarter(discomfort_kh(site, hour).reindex(hour.index)).sum(min_count=1)
    min_c, max_c = (pd.Series(limit_c, hour.index) for limit_c in traced_band_c(site, hour))
    lack_k = after_c - max_c if site.cools else min_c - after_c
    worst_k = _by_quarter(lack_k.clip(lower=0)).max()
    of_duty = {"below_band_k": worst_k}
    if site.cools:
        coldest_c = _by_quarter(hour.filter(regex=r"^tank(_\d+)?_c$").min(axis=1)).min()
        margin_k = coldest_c - site.heat_pump.cutout_c
        of_duty = {"above_band_k": worst_k, "freezing_margin_k": margin_k, "cooling": 1.0}
    return pd.DataFrame(
        {
            **discomfort,
            **of_duty,
            "cold": (worst_k > COLD_K).astype(float),
            "tank_min_c": _by_quarter(min_c).mean(),
            "tank_max_c": _by_quarter(max_c).mean(),
        }
    )


def _short_cycles(
    site: Site, hour: pd.DataFrame, switch_s: float | None
) -> tuple[pd.Series, float | None]:
    """Runs and pauses that ended before the site's minimum time."""
    short = pd.Series(0.0, hour.index)
    changes = hour["running"].diff()
    for time_s, change in changes[changes.abs() > 0].items():
        least_s = site.heat_pump.min_off_s if change > 0 else site.heat_pump.min_on_s
        if switch_s is not None and time_s - switch_s < least_s - _SWITCH_TOLERANCE_S:
            short[time_s - SAMPLE_S] = 1.0
        switch_s = float(time_s)
    return _by_quarter(short).sum(), switch_s


def _decisions(
    site: Site, quarters: pd.DataFrame, notes: Sequence[Mapping[str, Any]]
) -> pd.DataFrame:
    rows = []
    for quarter, note in zip(quarters.itertuples(), notes, strict=True):
        # A site that is not meant to sell misses nothing.
        selling = note.get("mode") not in ("shadow", "off")
        undelivered = selling and quarter.delivered_kw < quarter.offered_kw
        no_offer = selling and not note.get("offer")
        lack_k = quarter.above_band_k if site.cools else quarter.below_band_k
        room_k = getattr(quarter, "room_below_band_k", 0.0)
        troubles = {
            f"A room was {room_k:.1f} K outside its band.": room_k > COLD_K,
            worded(f"The tank was {lack_k:.1f} K too cold.", site.heat_pump.duty): quarter.cold,
            "The compressor cycled too quickly.": quarter.short_cycles,
            "No measurements.": not quarter.online,
            f"A reserve of {quarter.offered_kw:.1f} kW was not delivered.": undelivered,
            note.get("fault", ""): "fault" in note,
            "No offer was made.": no_offer,
            note.get("drift", ""): "drift" in note,
        }
        unshifted_kw = quarter.demand_kw - note.get("shifted_kw", 0.0)
        rows.append(
            {
                "mode": note.get("mode"),
                "forecast_error_kw": note.get("forecast_kw", np.nan) - unshifted_kw,
                "bid_forecast_error_kw": note.get("bid_forecast_kw", np.nan) - unshifted_kw,
                "fallbacks": float(note.get("fallback", False)),
                "undelivered": float(undelivered),
                "no_offer": float(no_offer),
                "faulty": float("fault" in note),
                "drift": float("drift" in note),
                "trouble": " ".join(text for text, holds in troubles.items() if holds) or None,
            }
        )
    return pd.DataFrame(rows, index=quarters.index)
