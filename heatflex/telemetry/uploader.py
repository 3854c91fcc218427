"""Carries points from the spool to the database, on a thread of its own."""

from __future__ import annotations

import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from heatflex.telemetry.database import Database, RefusedError, UnavailableError
from heatflex.telemetry.spool import Spool, Waiting

log = logging.getLogger(__name__)

BATCH_POINTS = 5000
PAUSE_S = 2.0
_LONGEST_PAUSE_S = 30.0
_LONGEST_RETRY_AFTER_S = 900.0
_VERSION_LIFE_S = 600.0


class Uploader:
    """A point leaves the spool only once it is stored. Sent twice, it is still one point."""

    def __init__(self, spool: Spool, database: Database, pause_s: float = PAUSE_S) -> None:
        self.spool, self.database = spool, database
        self.outage = ""
        """Why the last attempt failed; empty if it did not."""
        self.refusal = ""
        """Why the database refused the last point that it refused."""
        self.version_problem = ""
        self._version_due_s = time.monotonic()
        self._last_stored: list[str] = []
        self._pause_s = pause_s
        self._figures = spool.figures()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="uploader", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def flush(self, timeout_s: float) -> int:
        """Wait until the spool is empty or has not shrunk for `timeout_s`; return what is left."""
        left, deadline_s = self._waiting(), time.monotonic() + timeout_s
        self._wake.set()
        while left and time.monotonic() < deadline_s:
            time.sleep(0.05)
            before, left = left, self._waiting()
            if left < before:
                deadline_s = time.monotonic() + timeout_s
        return left

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join(timeout=1.0)

    def losses(self) -> dict[str, str]:
        """In words and by kind, the points that were lost since the last call."""
        before, self._figures = self._figures, self.spool.figures()
        new = {name: count > before[name] for name, count in self._figures.items()}
        full = f"The spool is full ({self.spool.limit_mb:g} MB), so the oldest"
        cure = "are dropped. Bring InfluxDB back, or raise telemetry.spool_mb."
        texts = {
            "dropped_raw": f"{full} raw points {cure}",
            "dropped_other": f"{full} roll-ups and events {cure}",
            "refused": f"InfluxDB refused a point: {self.refusal}",
        }
        return {kind: text for kind, text in texts.items() if new[kind]}

    def deliver(self) -> None:
        """Send all that waits. Raises `UnavailableError`."""
        size = BATCH_POINTS
        while not self._stopping.is_set() and (batch := self.spool.take(size)):
            if not self._send(batch):
                self.outage = ""
                if len(batch) < size:
                    return
                size = min(2 * size, BATCH_POINTS)
            elif len(batch) > 1:
                # The servers differ in what they keep of such a batch, so halve it to the culprit.
                size = len(batch) // 2
            else:
                self._judge(batch[0])

    def _send(self, batch: Sequence[Waiting]) -> str:
        """Why the batch was refused; empty if it is stored."""
        lines = [point.line for point in batch]
        try:
            self.database.write(lines)
        except RefusedError as error:
            return str(error)
        self.spool.settle(batch)
        self._last_stored = lines[-1:]
        return ""

    def _judge(self, suspect: Waiting) -> None:
        """Give a point up only if the server refuses it right after it has stored another."""
        works = self._stores_other_than(suspect)
        if not (refusal := self._send([suspect])):
            return
        if not works:
            raise UnavailableError(
                f"{self.database.settings.url}: takes no point at all ({refusal}). "
                "See the server's log, and the database's retention period."
            )
        self.refusal, self.outage = refusal, ""
        self.spool.settle([suspect], refusal)

    def _stores_other_than(self, suspect: Waiting) -> bool:
        # The newest points are the least likely to be past a retention period.
        if any(not self._send([point]) for point in self.spool.newest() if point != suspect):
            return True
        if self._last_stored:
            with suppress(RefusedError):
                self.database.write(self._last_stored)
                return True
        return False

    def _check_version(self) -> None:
        """Asked again and again, so that an upgrade clears the problem."""
        if time.monotonic() >= self._version_due_s:
            self._version_due_s = time.monotonic() + _VERSION_LIFE_S
            # A proxy may pass writes alone.
            with suppress(UnavailableError):
                self.version_problem = self.database.version_problem()

    def _run(self) -> None:
        pause_s = self._pause_s
        while not self._stopping.is_set():
            self._wake.clear()
            asked_s = 0.0
            try:
                self.deliver()
                self._check_version()
                pause_s = self._pause_s
            except Exception as error:
                if isinstance(error, UnavailableError):
                    asked_s = min(error.retry_after_s, _LONGEST_RETRY_AFTER_S)
                elif not isinstance(error, sqlite3.Error):
                    log.exception("Writing to InfluxDB failed, and will be tried again.")
                self.outage = str(error)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self._wake.wait(max(pause_s, asked_s))

    def _waiting(self) -> int:
        return int(self.spool.figures()["waiting"])
