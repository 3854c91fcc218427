"""What a live pool writes down: its meter, the members' shares, and telemetry."""

from __future__ import annotations

import csv
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from heatflex.accounting.bill import settle
from heatflex.intervals import INTERVAL_S, interval_start_s
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.delivery_counter import Share
from heatflex.pool.file import PoolFile
from heatflex.pool.meter import METERED, Counted, LiveMeter
from heatflex.pool.reports import SILENCE_S
from heatflex.pool.telemetry import PoolRecorder
from heatflex.site import Site
from heatflex.telemetry.database import Database
from heatflex.telemetry.spool import Spool
from heatflex.telemetry.uploader import Uploader
from heatflex_agents.roles.prices import LivePrices
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.settings import SPOOL_NAME

# An hour is counted anew each quarter-hour, until its score has seen the quarter-hour after it.
_OPEN_INTERVALS = 5


class PoolHistory:
    """`report` takes a kind of problem, and its text or None."""

    def __init__(
        self,
        pool: PoolFile,
        common: Site,
        folder: Path,
        coordinator: PoolCoordinator,
        clock: Clock,
        report: Callable[[str, str | None], None],
    ) -> None:
        self._common, self._coordinator, self._report = common, coordinator, report
        silence_s = clock.patience_s(SILENCE_S)
        self._meter = LiveMeter(common, folder / "meter", coordinator.sold_kw, silence_s)
        self._shares_file = folder / "shares.csv"
        self._unsaved: list[Share] = []
        self._prices = LivePrices(common)
        self._uploader: Uploader | None = None
        if pool.telemetry.url:
            spool = Spool(folder / SPOOL_NAME, pool.telemetry.spool_mb)
            self._recorder = PoolRecorder(pool.id, spool, common.market.currency, bool(clock.pace))
            self._uploader = Uploader(spool, Database(pool.telemetry))
            self._uploader.start()

    def add_shares(self, shares: list[Share]) -> None:
        self._unsaved += shares
        if shares and self._uploader:
            by_site = {own.site: own[2:] for own in shares}
            self._uploader.spool.note("shares", int(shares[0].timestamp.timestamp()), by_site)

    def add(self, time_s: float, row: tuple[float, ...], troubles: Sequence[str]) -> None:
        """Take a sample of `METERED`."""
        counted = self._meter.add(time_s, row)
        try:
            self._save_shares()
            self._meter.save(counted)
            self._report("history", None)
        except OSError as error:
            cure = "Shares and samples wait in memory; make room on that disk."
            self._report("history", f"{self._shares_file.parent}: {error.strerror}. {cure}")
        if self._uploader is None:
            return
        self._recorder.sample(time_s, dict(zip(METERED, row, strict=True)))
        self._note_state(self._uploader.spool, time_s, troubles)
        if counted:
            self._record(self._uploader.spool, counted)
        self._uploader.spool.commit()
        outage = self._uploader.outage and f"{self._uploader.outage} Points wait in the spool."
        self._report("database", outage or self._uploader.spool.trouble or None)

    def close(self) -> None:
        if self._uploader is not None:
            self._uploader.flush(timeout_s=2.0)
            self._uploader.stop()
            self._uploader.spool.close()

    def _save_shares(self) -> None:
        if not self._unsaved:
            return
        self._shares_file.touch()
        size = self._shares_file.stat().st_size
        try:
            with self._shares_file.open("a", encoding="utf-8", newline="") as file:
                rows = csv.writer(file, lineterminator="\n")
                rows.writerows([] if size else [Share._fields])
                rows.writerows((own.timestamp.isoformat(), *own[1:]) for own in self._unsaved)
        except OSError:
            # Rows that were written in part would be paid twice.
            os.truncate(self._shares_file, size)
            raise
        self._unsaved.clear()

    def _note_state(self, spool: Spool, time_s: float, troubles: Sequence[str]) -> None:
        """Each quarter-hour keeps that of its last sample, also across a restart."""
        start_s, members = int(interval_start_s(time_s)), len(self._coordinator.sites)
        out = self._coordinator.counted_out()
        state = {
            "members": members,
            "heard": members - len(self._coordinator.lost(time_s)),
            "counted_out": len(out),
            "trouble": " ".join(troubles) or spool.notes["state"].get(start_s, {}).get("trouble"),
            "out": out,
        }
        spool.note("state", start_s, state)
        for kind in ("state", "shares"):
            for old_s in [
                s for s in spool.notes[kind] if s < start_s - _OPEN_INTERVALS * INTERVAL_S
            ]:
                spool.note(kind, old_s, None)

    def _record(self, spool: Spool, counted: Counted) -> None:
        intervals = counted.intervals
        self._report("prices", self._prices.refresh(intervals.index[0].date()) or None)
        money = settle(self._common, self._prices.tariff, intervals, counted.scores)
        settled = intervals.join(money).tail(_OPEN_INTERVALS)
        states = [spool.notes["state"].get(int(start.timestamp()), {}) for start in settled.index]
        settled = settled.join(pd.DataFrame(states, settled.index))
        self._recorder.quarter_hours(settled, counted.scores.tail(2))
        for (start, row), state in zip(settled.iterrows(), states, strict=True):
            by_site = spool.notes["shares"].get(int(start.timestamp()), {})
            shares = [Share(start, site, *figures) for site, figures in by_site.items()]
            self._recorder.members(shares, row["reserve_pay"], row["penalty"], state.get("out", ()))
