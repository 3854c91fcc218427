"""A pool's meter: all members together against the declared baseline, simulated or live."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from heatflex.accounting.delivery import delivered, delivery_rule
from heatflex.accounting.score import score_table
from heatflex.accounting.trace import TRACKING, owed_kw
from heatflex.intervals import INTERVAL_S, SAMPLE_S, SAMPLES_PER_INTERVAL, day_start, utc
from heatflex.pool.offers import Array
from heatflex.site import Site
from heatflex.storage import write_atomically

METERED = (*TRACKING, "held_kw", "short_kw", "offered_kw", "skew_kw")
"""`reserve_kw` is what was sold in the signal's direction, `held_kw` what stands ready for it, and
`short_kw` what the pool has to withdraw. The last two are the award."""


class Counted(NamedTuple):
    tracking: pd.DataFrame
    intervals: pd.DataFrame
    scores: pd.DataFrame


def count_meter(common: Site, tracking: pd.DataFrame) -> Counted:
    """`tracking` has `METERED` for whole quarter-hours from an hour's start.

    What the members cannot hold at some moment is withdrawn for its whole quarter-hour. The rest is
    delivered if their meters together followed the whole award.
    """
    own = {name: tracking[name].to_numpy().reshape(-1, SAMPLES_PER_INTERVAL) for name in METERED}
    offered_kw, is_deaf = own["offered_kw"][:, -1], np.isnan(own["signal"]).any(axis=1)
    withdrawn_kw = np.where(is_deaf, offered_kw, own["short_kw"].max(axis=1).round(6))
    powers_kw = own["signal"] * own["reserve_kw"], own["electric_kw"] - own["base_kw"]
    counts = delivered(delivery_rule(common), offered_kw, withdrawn_kw < offered_kw, *powers_kw)
    columns = {
        "offered_kw": offered_kw,
        "skew_kw": own["skew_kw"][:, -1],
        "withdrawn_kw": withdrawn_kw,
        "delivered_kw": (offered_kw - withdrawn_kw) * counts,
    }
    for name in ("held_kw", "base_kw", "electric_kw"):
        columns[name] = pd.DataFrame(own[name]).mean(axis=1).to_numpy()
    intervals = pd.DataFrame(columns, tracking.index[::SAMPLES_PER_INTERVAL])
    return Counted(tracking, intervals, score_table(tracking, tracking["reserve_kw"].to_numpy()))


def metered_row(
    signal: float, base_kw: float, electric_kw: float, sold_kw: Array, short_kw: Array
) -> tuple[float, ...]:
    """One sample of `METERED`, from the two sides that are sold and that the pool is short of."""
    award_kw = float(sold_kw[0] + sold_kw[1]) / 2, float(sold_kw[0] - sold_kw[1]) / 2
    reserve_kw = float(owed_kw(signal, *award_kw))
    held_kw = reserve_kw - short_kw[int(signal < 0)] if signal else (sold_kw - short_kw).mean()
    return signal, base_kw, reserve_kw, electric_kw, held_kw, float(short_kw.mean()), *award_kw


class LiveMeter:
    """Keeps the samples of the running day, with the tables of a simulated pool, in `folder`."""

    def __init__(
        self, common: Site, folder: Path, sold_kw: Callable[[float], Array], silence_s: float
    ) -> None:
        """A gap of more than `silence_s` counts as a time without a signal."""
        self._common, self._folder, self._sold_kw = common, folder, sold_kw
        self._bridged = int(silence_s // SAMPLE_S)
        self._day: date | None = None
        self._rows: dict[int, tuple[float, ...]] = {}
        self._unsaved: list[int] = []

    def add(self, time_s: float, row: tuple[float, ...]) -> Counted | None:
        """A quarter-hour's first sample brings the count of its day up to then."""
        slot, counted = int(time_s // SAMPLE_S), None
        day = utc(time_s).astimezone(self._common.zone).date()
        if self._day is None:
            self._open(day)
        assert self._day is not None
        if self._rows and max(self._rows) * SAMPLE_S // INTERVAL_S < time_s // INTERVAL_S:
            day_end_s = day_start(self._day + timedelta(days=1), self._common.zone).timestamp()
            counted = self._count(min(time_s // INTERVAL_S * INTERVAL_S, day_end_s))
        if day != self._day:
            self._open(day)
        self._rows[slot] = row
        self._unsaved.append(slot)
        return counted

    def save(self, counted: Counted | None) -> None:
        """Raises `OSError`. The day's samples wait in memory until there is room."""
        path = self._path(self._day, "tracking")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write("" if file.tell() else ",".join(["timestamp", *METERED]))
            for slot in self._unsaved:
                stamp = utc(slot * SAMPLE_S).astimezone(self._common.zone).isoformat()
                cells = (
                    "" if math.isnan(kw) else repr(round(float(kw), 4)) for kw in self._rows[slot]
                )
                # The line break comes first, since a full disk may have cut the last line short.
                file.write("\n" + ",".join([stamp, *cells]))
        self._unsaved.clear()
        if counted is None:
            return
        for name in ("intervals", "scores"):
            table = getattr(counted, name).round(4).rename(index=pd.Timestamp.isoformat)
            path = self._path(counted.tracking.index[0].date(), name)
            write_atomically(path, table.to_csv(index_label="timestamp"))

    def _open(self, day: date) -> None:
        self._day, self._rows, self._unsaved = day, {}, []
        path = self._path(day, "tracking")
        for line in path.read_text("utf-8", "replace").splitlines()[1:] if path.is_file() else ():
            stamp, *cells = line.split(",")
            try:
                slot = int(pd.Timestamp(stamp).timestamp() // SAMPLE_S)
                row = tuple(float(cell or "nan") for cell in cells)
            except ValueError:
                continue
            if len(row) == len(METERED):
                self._rows[slot] = row

    def _count(self, end_s: float) -> Counted:
        zone, known = self._common.zone, pd.DataFrame.from_dict(self._rows, "index", float, METERED)
        first = utc(min(self._rows) * SAMPLE_S).astimezone(zone).replace(minute=0, second=0)
        slots = np.arange(int(first.timestamp()) // SAMPLE_S, int(end_s) // SAMPLE_S)
        table = known.sort_index().reindex(slots, method="ffill", tolerance=self._bridged)
        table.loc[~np.isin(slots, known.index), "electric_kw"] = np.nan
        missed = slots[table["offered_kw"].isna()]
        for interval in np.unique(missed // SAMPLES_PER_INTERVAL):
            sold_kw = self._sold_kw(float(interval * INTERVAL_S))
            row = metered_row(math.nan, math.nan, math.nan, sold_kw, sold_kw)
            table.loc[missed[missed // SAMPLES_PER_INTERVAL == interval]] = row
        table.index = pd.to_datetime(slots * SAMPLE_S, unit="s", utc=True).tz_convert(zone)
        return count_meter(self._common, table)

    def _path(self, day: date | None, name: str) -> Path:
        return self._folder / str(day) / f"{name}.csv"
