"""Points that wait on disk for the database, saved in one go with the recorder's notes."""

from __future__ import annotations

import json
import logging
import sqlite3
import threading
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from heatflex.errors import InputError
from heatflex.telemetry.points import Point

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MOST_UNSAVED = 200_000
_MOST_REFUSED = 1000
_DROPPED_AT_ONCE = 500
_TABLES = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS raw (id INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT);
    CREATE TABLE IF NOT EXISTS kept (
        id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, line TEXT);
    CREATE TABLE IF NOT EXISTS refused (id INTEGER PRIMARY KEY, line TEXT, cause TEXT);
    CREATE TABLE IF NOT EXISTS losses (kind TEXT PRIMARY KEY, points INTEGER);
    CREATE TABLE IF NOT EXISTS notes (
        kind TEXT, time_s INTEGER, body TEXT, PRIMARY KEY (kind, time_s));
    PRAGMA user_version = {FORMAT_VERSION};
"""

Note = dict[str, Any]


class Waiting(NamedTuple):
    table: str
    id: int
    line: str


class Spool:
    """One thread adds, notes and commits; another may take and settle."""

    def __init__(self, path: Path, limit_mb: float) -> None:
        self.path, self.limit_mb = path, limit_mb
        self.trouble = ""
        """What is wrong with the disk; empty while it takes what it is given."""
        self.damage = ""
        """What was found when the spool was opened."""
        self.notes: defaultdict[str, dict[int, Note]] = defaultdict(dict)
        """By kind and time. Change them with `note`."""
        self._unsaved: deque[Point] = deque(maxlen=MOST_UNSAVED)
        self._overflow = 0
        self._changed: set[tuple[str, int]] = set()
        self._lock = threading.Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._open()
        except sqlite3.OperationalError as error:
            raise InputError(f"{path}: {error}. Make room there, and check its owner.") from None
        except (sqlite3.DatabaseError, json.JSONDecodeError):
            self._start_afresh()

    def add(self, point: Point | None) -> None:
        if point:
            self._overflow += len(self._unsaved) == MOST_UNSAVED
            self._unsaved.append(point)

    def note(self, kind: str, time_s: int, body: Note | None) -> None:
        """Remember `body` across restarts; None forgets."""
        if body is None:
            self.notes[kind].pop(time_s, None)
        else:
            self.notes[kind][time_s] = body
        self._changed.add((kind, time_s))

    def commit(self) -> None:
        """Save all that was added and noted. What a full disk refuses waits in memory."""
        try:
            with self._lock, self._db:
                self._save()
                self._keep_to_limit()
        except sqlite3.Error as error:
            self.trouble = f"{self.path}: {error}. Points wait in memory; make room on that disk."
            return
        self.trouble, self._overflow = "", 0
        self._unsaved.clear()
        self._changed.clear()

    def take(self, count: int) -> list[Waiting]:
        """The oldest points, which stay until they are settled. Raw points come last."""
        batch: list[Waiting] = []
        with self._lock:
            for table in ("kept", "raw"):
                query = f"SELECT id, line FROM {table} ORDER BY id LIMIT ?"
                rows = self._db.execute(query, [count - len(batch)])
                batch += [Waiting(table, *row) for row in rows]
        return batch

    def newest(self) -> list[Waiting]:
        """The last raw point and the last other one, as far as there are any."""
        query = "SELECT id, line FROM {} ORDER BY id DESC LIMIT 1"
        with self._lock:
            return [
                Waiting(table, *row)
                for table in ("raw", "kept")
                for row in self._db.execute(query.format(table))
            ]

    def settle(self, batch: Sequence[Waiting], refusal: str = "") -> None:
        """Remove points that the database has stored, or has refused for the reason given."""
        with self._lock, self._db:
            for table in ("kept", "raw"):
                ids = [(point.id,) for point in batch if point.table == table]
                self._db.executemany(f"DELETE FROM {table} WHERE id = ?", ids)
            if refusal:
                rows = [(point.line, refusal) for point in batch]
                self._db.executemany("INSERT INTO refused (line, cause) VALUES (?, ?)", rows)
                self._db.execute(
                    "DELETE FROM refused WHERE id <= (SELECT max(id) FROM refused) - ?",
                    [_MOST_REFUSED],
                )
                self._count_loss("refused", len(batch))

    def figures(self) -> dict[str, float]:
        """The fields of the measurement `spool`."""
        with self._lock:
            query = "SELECT (SELECT count(*) FROM raw) + (SELECT count(*) FROM kept)"
            waiting = self._db.execute(query).fetchone()[0] + len(self._unsaved)
            losses = dict(self._db.execute("SELECT kind, points FROM losses"))
            sizes = {"waiting": waiting, "used_mb": self._used_mb(), "limit_mb": self.limit_mb}
        return sizes | {"dropped_raw": 0, "dropped_other": 0, "refused": 0} | losses

    def close(self) -> None:
        self.commit()
        with self._lock:
            self._db.close()

    def _open(self) -> None:
        self._db = sqlite3.connect(self.path, check_same_thread=False)
        if self._db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            self._db.close()
            raise InputError(f"{self.path}: written by a newer heatflex. Upgrade heatflex.")
        self._db.executescript(_TABLES)
        if self._db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError
        for kind, time_s, body in self._db.execute("SELECT kind, time_s, body FROM notes"):
            self.notes[kind][time_s] = json.loads(body)

    def _start_afresh(self) -> None:
        self._db.close()
        aside = self.path.replace(self.path.with_suffix(".damaged"))
        self.damage = f"The spool was damaged. It is kept as {aside}, for sqlite3's .recover."
        log.warning(self.damage)
        self.notes.clear()
        self._open()

    def _save(self) -> None:
        raw = [(point.line,) for point in self._unsaved if point.raw]
        kept = [(point.key, point.line) for point in self._unsaved if not point.raw]
        self._db.executemany("INSERT INTO raw (line) VALUES (?)", raw)
        # InfluxDB 3 does not promise that the later of two versions in one batch wins.
        self._db.executemany("INSERT OR REPLACE INTO kept (key, line) VALUES (?, ?)", kept)
        for key in self._changed:
            if (body := self.notes[key[0]].get(key[1])) is None:
                self._db.execute("DELETE FROM notes WHERE kind = ? AND time_s = ?", key)
            else:
                row = (*key, json.dumps(body))
                self._db.execute("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)", row)
        self._count_loss("dropped_other", self._overflow)

    def _keep_to_limit(self) -> None:
        for table, kind in (("raw", "dropped_raw"), ("kept", "dropped_other")):
            oldest = f"SELECT id FROM {table} ORDER BY id LIMIT {_DROPPED_AT_ONCE}"
            while self._used_mb() > self.limit_mb and (
                dropped := self._db.execute(f"DELETE FROM {table} WHERE id IN ({oldest})").rowcount
            ):
                self._count_loss(kind, dropped)

    def _count_loss(self, kind: str, points: int) -> None:
        if points:
            self._db.execute("INSERT OR IGNORE INTO losses VALUES (?, 0)", [kind])
            self._db.execute("UPDATE losses SET points = points + ? WHERE kind = ?", [points, kind])

    def _used_mb(self) -> float:
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size / 1e6
