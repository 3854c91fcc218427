"""Prices by interval: as they turn out, and as far as they are known when a plan is made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, day_start, intervals_between
from heatflex.market.price_files import read_price_files
from heatflex.market.product import flat_reserve_per_mwh, market_zone
from heatflex.messages import Forecast
from heatflex.series import ReadOptions
from heatflex.site import Site

Array = NDArray[np.float64]

UNPRICED = "The price files do not cover the plan. The flat prices of the site file fill in."

NO_EARLIER_AUCTIONS = (
    "The reserve prices have no earlier day from which to estimate an auction's price, so the "
    "bid plans with the flat pay. Set market.reserve_per_mwh to what you expect on such a day."
)
TAKEN_AS_EXPECTED = (
    "The reserve prices have no earlier day, so they are taken as your own estimate. A real bid "
    "cannot know the price at which its auction will clear."
)

_DAY = pd.Timedelta(days=1)
_LOOK_BACK_DAYS = 3
_SPARE_INTERVALS = 2 * 96
# Each day counts half as much as the one after it. On a winter of Swedish and German auctions
# this had a smaller squared error than yesterday's price or the week's mean.
_AUCTION_WEIGHTS = 0.5 ** np.arange(8)


@dataclass(frozen=True)
class PriceFile:
    source: str
    per_mwh: pd.Series
    """By quarter-hour."""
    replay_from: date | None = None
    """If set, the file's days repeat from this day on, by the local time of day."""

    def at(self, index: pd.DatetimeIndex) -> Array:
        """NaN where the file has no price."""
        if self.replay_from is None:
            return self.per_mwh.reindex(index).to_numpy()
        clock = index.tz_convert(self.per_mwh.index.tz).tz_localize(None)
        steps = (clock - pd.Timestamp(self.replay_from)) // INTERVAL
        return self._by_clock[steps % len(self._by_clock)]

    def known(self, index: pd.DatetimeIndex, until: datetime) -> Array:
        """What is not published, or not in the file, is guessed from the days before."""
        prices = np.full(len(index), np.nan)
        for days in range(_LOOK_BACK_DAYS + 1):
            earlier = index - days * _DAY
            usable = np.isnan(prices) & (earlier < until)
            if usable.any():
                prices[usable] = self.at(earlier[usable])
        return prices

    def estimated(self, index: pd.DatetimeIndex, until: datetime, zone: ZoneInfo) -> Array:
        """What auctions will pay, from the same time on the market days in `zone` before their own.

        Prices from `until` on are unknown. NaN where there is no earlier day.
        """
        back = np.arange(1, len(_AUCTION_WEIGHTS) + 1)[:, None]
        times = index.tz_convert("UTC").tz_localize(None).to_numpy()
        limit = np.datetime64(int(until.timestamp()), "s")
        day = _DAY.to_timedelta64()
        days_ahead = np.maximum(0, (times - limit) // day)
        earlier = pd.DatetimeIndex((times - (days_ahead + back) * day).ravel(), tz="UTC")
        # On a day of 25 hours, the time 24 hours ago may belong to the same auction.
        own_days = np.tile(index.tz_convert(zone).tz_localize(None).normalize(), len(back))
        usable = earlier.tz_convert(zone).tz_localize(None) < own_days
        if self.replay_from is not None:  # Before that, a replay would show the file's last days.
            usable &= earlier >= day_start(self.replay_from, self.per_mwh.index.tz)
        prices = np.where(usable, self.at(earlier), np.nan).reshape(len(back), -1)
        weights = _AUCTION_WEIGHTS @ ~np.isnan(prices)
        return _AUCTION_WEIGHTS @ np.nan_to_num(prices) / np.where(weights > 0, weights, np.nan)

    def ahead(self, prices: Callable[..., Array], forecast: Forecast, *given: Any) -> Array:
        """`prices`, a method, for the intervals of `forecast`.

        They are worked out for two days more, and kept: pandas would take longer than the plan.
        """
        start, count = forecast.start, len(forecast.heat_kw)
        kept_for, kept_from, kept = self._kept.get(prices, (None, start, np.zeros(0)))
        first = intervals_between(kept_from, start)
        is_on_grid = start == kept_from + first * INTERVAL
        if kept_for != given or not is_on_grid or not 0 <= first <= len(kept) - count:
            index = pd.date_range(start, periods=count + _SPARE_INTERVALS, freq=INTERVAL)
            first, kept = 0, prices(self, index, *given)
            self._kept[prices] = given, start, kept
        return kept[first : first + count]

    @cached_property
    def _kept(self) -> dict[Callable[..., Array], tuple[Any, datetime, Array]]:
        return {}

    @cached_property
    def _by_clock(self) -> Array:
        """Whole days of 96 prices. The hour that a clock change leaves out takes the one before."""
        by_clock = self.per_mwh.tz_localize(None)
        first, last = by_clock.index[0].normalize(), by_clock.index[-1].normalize()
        grid = pd.date_range(first, last + _DAY, freq=INTERVAL, inclusive="left")
        return by_clock.groupby(level=0).first().reindex(grid).ffill().bfill().to_numpy()


@dataclass(frozen=True)
class Tariff:
    """The price files of a site. Without one, the site file's flat price holds."""

    electricity: PriceFile | None = None
    reserve: PriceFile | None = None
    """Where up and down have prices of their own, their mean."""
    skew: PriceFile | None = None
    """The price for consuming more, less that for consuming less: what a MW of skew earns."""
    warnings: tuple[str, ...] = ()
    """What was doubtful in the files."""

    def check(self, index: pd.DatetimeIndex) -> None:
        """Refuse a run over `index` that cannot be billed."""
        for file in filter(None, (self.electricity, self.reserve)):
            if (missing := np.isnan(file.at(index))).any():
                raise InputError(
                    f"{file.source}: has no price for {index[missing][0]:%Y-%m-%d %H:%M}. "
                    "Give a file that covers the run, or lay its days over it with --replay-prices."
                )

    def actual(self, site: Site, index: pd.DatetimeIndex) -> tuple[Array, Array]:
        """The prices of electricity and of reserve, per MWh."""
        files = (self.electricity, self.reserve)
        return _filled(site, len(index), *(file.at(index) if file else None for file in files))

    def actual_skew(self, index: pd.DatetimeIndex) -> Array:
        return np.nan_to_num(self.skew.at(index)) if self.skew else np.zeros(len(index))

    def priced(self, site: Site, forecast: Forecast, now: datetime | None = None) -> Forecast:
        """`forecast` with the electricity prices that are known `now`, and the expected pay.

        A reserve's pay is always an estimate, since a bid helps to set it. Without `now`, all
        electricity prices are known, and the auctions of the days before the forecast.
        """
        if not (self.electricity or self.reserve) or not site.market.plan_with_prices:
            return forecast
        count, zone = len(forecast.heat_kw), market_zone(site)
        electricity = reserve = cleared = None
        warnings = list(forecast.warnings)
        if self.electricity:
            until = (
                forecast.start + count * INTERVAL if now is None else _published_until(site, now)
            )
            electricity = self.electricity.ahead(PriceFile.known, forecast, until)
            warnings += [UNPRICED] if np.isnan(electricity).any() else []
        if self.reserve:
            reserve, warning = _expected_pay(self.reserve, forecast, zone, now)
            warnings += [warning] if warning else []
            paid = self.reserve.ahead(PriceFile.at, forecast)[:1]
            cleared = next((float(price) for price in paid if np.isfinite(price)), None)
        electricity, reserve = _filled(site, count, electricity, reserve)
        skew, cleared_skew = [], 0.0
        if self.skew:
            skew = np.nan_to_num(_expected_pay(self.skew, forecast, zone, now)[0]).tolist()
            cleared_skew = float(np.nan_to_num(self.skew.ahead(PriceFile.at, forecast)[0]))
        return forecast.model_copy(
            update={
                "electricity_per_mwh": tuple(electricity.tolist()),
                "reserve_per_mwh": tuple(reserve.tolist()),
                "skew_per_mwh": tuple(skew),
                "cleared_reserve_per_mwh": cleared,
                "cleared_skew_per_mwh": cleared_skew,
                "warnings": tuple(warnings),
            }
        )


def _expected_pay(
    file: PriceFile, forecast: Forecast, zone: ZoneInfo, now: datetime | None
) -> tuple[Array, str]:
    """And a warning, or an empty text. Today's auction has closed, whatever the product."""
    if now is None:
        until = day_start(forecast.start.astimezone(zone).date(), zone)
    else:
        until = day_start(now.astimezone(zone).date() + timedelta(days=1), zone)
    pay = file.ahead(PriceFile.estimated, forecast, until, zone)
    if now is None and np.isnan(pay).all():
        given = file.ahead(PriceFile.at, forecast)
        if not np.isnan(given).all():
            return given, TAKEN_AS_EXPECTED
    return pay, NO_EARLIER_AUCTIONS if np.isnan(pay).any() else ""


def read_tariff(site: Site, start: date, options: ReadOptions | None = None) -> Tariff:
    """The files that the site names. Replayed prices begin on `start`."""
    replay_from = start if site.market.replay_prices else None
    found, warnings = read_price_files(site, options)
    files = {kind: PriceFile(*prices, replay_from) for kind, prices in found.items()}
    return Tariff(files.get("electricity"), files.get("reserve"), files.get("skew"), warnings)


def _published_until(site: Site, now: datetime) -> datetime:
    clock = now.astimezone(site.zone)
    has_tomorrow = clock.hour + clock.minute / 60 >= site.market.prices_published_h
    return day_start(clock.date() + timedelta(days=1 + has_tomorrow), site.zone)


def _filled(
    site: Site, count: int, electricity: Array | None, reserve: Array | None
) -> tuple[Array, Array]:
    market, nothing = site.market, np.full(count, np.nan)
    electricity = nothing if electricity is None else electricity + market.surcharge_per_mwh
    return (
        np.nan_to_num(electricity, nan=market.electricity_per_mwh),
        np.nan_to_num(nothing if reserve is None else reserve, nan=flat_reserve_per_mwh(site)),
    )
