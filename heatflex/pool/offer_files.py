"""A live pool's trade on disk.

`pool.json` has the days. The members' offers and awards come to megabytes, and a file that is
rewritten for each would hold up the signal. So they are appended to a file for each day.
"""

from __future__ import annotations

import logging
import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from heatflex.messages import Offer
from heatflex.pool.offer_store import Day, OfferStore
from heatflex.storage import StateFile

log = logging.getLogger(__name__)

_KINDS = ("offers", "awards")


class _Line(BaseModel):
    format_version: Literal[1] = 1
    kind: Literal["offers", "awards"]
    site: str
    offer: Offer | None
    """It replaces the site's earlier one; None removes that."""


class OfferFiles:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "pool.json"
        self._days_file = StateFile(self.path, OfferStore)
        self._saved: dict[tuple[Path, str], dict[str, Offer]] = {}

    def load(self) -> OfferStore:
        """The `pool.json` of an earlier version holds the members' too. `save` moves them."""
        store = self._days_file.load() or OfferStore()
        self._remove_others(store)
        for day in store.days:
            path = self._path(day)
            for line in _read(path):
                for offers in (
                    getattr(day, line.kind),
                    self._saved.setdefault((path, line.kind), {}),
                ):
                    offers.pop(line.site, None)
                    offers.update({line.site: line.offer} if line.offer else {})
        return store

    def save(self, store: OfferStore) -> None:
        """Raises `OSError`. The members come first, so no stored day lacks what it was made of."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        for day in store.days:
            self._append_changes(day)
        bare = [day.model_copy(update={kind: {} for kind in _KINDS}) for day in store.days]
        self._days_file.save(store.model_copy(update={"days": bare}))
        self._remove_others(store)

    def _append_changes(self, day: Day) -> None:
        path = self._path(day)
        for kind in _KINDS:
            now, saved = getattr(day, kind), self._saved.get((path, kind), {})
            lines = [
                _Line(kind=kind, site=site, offer=now.get(site)).model_dump_json()
                for site in now | saved
                if now.get(site) is not saved.get(site)
            ]
            if lines:
                with path.open("a", encoding="utf-8") as file:
                    # A full disk may have cut the last line short.
                    file.write("\n" + "\n".join(lines))
                    file.flush()
                    os.fsync(file.fileno())
                self._saved[path, kind] = dict(now)

    def _remove_others(self, store: OfferStore) -> None:
        kept = {self._path(day) for day in store.days}
        self._saved = {key: offers for key, offers in self._saved.items() if key[0] in kept}
        for path in set(self.path.parent.glob("members-*Z.jsonl")) - kept:
            path.unlink()

    def _path(self, day: Day) -> Path:
        return self.path.with_name(f"members-{day.start:%Y%m%dT%H%MZ}.jsonl")


def _read(path: Path) -> list[_Line]:
    lines = []
    for text in filter(None, path.read_bytes().splitlines() if path.is_file() else ()):
        try:
            lines.append(_Line.model_validate_json(text))
        except ValidationError:
            log.warning("%s has a damaged line, which is passed over.", path)
    return lines
