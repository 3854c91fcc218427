"""Prices by interval: as they turn out, and as far as they are known when a plan is made."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, day_start
from heatflex.market.product import flat_reserve_per_mwh
from heatflex.messages import Forecast
from heatflex.series import ReadOptions, read_prices, resample
from heatflex.site import Site

Array = NDArray[np.float64]

UNPRICED = "The price files do not cover the plan. The flat prices of the site file fill in."

_DAY = pd.Timedelta(days=1)
_LOOK_BACK_DAYS = 3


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
        by_clock = self.per_mwh.tz_localize(None)
        first = by_clock.index[0].normalize()
        span = by_clock.index[-1].normalize() + _DAY - first
        # The hour that a clock change leaves out takes the price before it.
        grid = pd.date_range(first, first + span, freq=INTERVAL, inclusive="left")
        days = by_clock.groupby(level=0).first().reindex(grid).ffill().bfill().to_numpy()
        clock = index.tz_convert(self.per_mwh.index.tz).tz_localize(None)
        return days[((clock - pd.Timestamp(self.replay_from)) // INTERVAL) % len(days)]

    def known(self, index: pd.DatetimeIndex, until: datetime) -> Array:
        """What is not published, or not in the file, is guessed from the days before."""
        prices = np.full(len(index), np.nan)
        for days in range(_LOOK_BACK_DAYS + 1):
            earlier = index - days * _DAY
            usable = np.isnan(prices) & (earlier < until)
            if usable.any():
                prices[usable] = self.at(earlier[usable])
        return prices


@dataclass(frozen=True)
class Tariff:
    """The price files of a site. Without one, the site file's flat price holds."""

    electricity: PriceFile | None = None
    reserve: PriceFile | None = None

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

    def priced(self, site: Site, forecast: Forecast, now: datetime | None = None) -> Forecast:
        """`forecast` with the prices that are known `now`; with all of them, if that is None."""
        files = (self.electricity, self.reserve)
        if not any(files) or not site.market.plan_with_prices:
            return forecast
        index = pd.date_range(forecast.start, periods=len(forecast.heat_kw), freq=INTERVAL)
        until = index[-1] + INTERVAL if now is None else _published_until(site, now)
        known = [file.known(index, until) if file else None for file in files]
        has_gaps = any(prices is not None and np.isnan(prices).any() for prices in known)
        electricity, reserve = _filled(site, len(index), *known)
        return forecast.model_copy(
            update={
                "electricity_per_mwh": tuple(electricity.tolist()),
                "reserve_per_mwh": tuple(reserve.tolist()),
                "warnings": (*forecast.warnings, *([UNPRICED] if has_gaps else [])),
            }
        )


def read_tariff(site: Site, start: date, options: ReadOptions | None = None) -> Tariff:
    """The files that the site names. Replayed prices begin on `start`."""
    market = site.market
    replay_from = start if market.replay_prices else None
    paths = (market.electricity_prices, market.reserve_prices)
    return Tariff(
        *(_read(path, site.zone, replay_from, options or ReadOptions()) for path in paths)
    )


def _read(
    path: str, zone: ZoneInfo, replay_from: date | None, options: ReadOptions
) -> PriceFile | None:
    if not path:
        return None
    table = resample(read_prices(path, zone, options), INTERVAL)
    return PriceFile(path, table["price_per_mwh"], replay_from)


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
