"""The site's price files, read again whenever they change."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from pathlib import Path

from heatflex.errors import InputError
from heatflex.market.tariff import Tariff, read_tariff
from heatflex.site import Site, change_site

_OTHER = {"electricity": "reserve", "reserve": "electricity"}


class LivePrices:
    def __init__(self, site: Site) -> None:
        self.tariff = Tariff()
        self._site = site
        self._first_day: date | None = None
        self._versions: dict[str, tuple[int, int, int]] = {}

    def refresh(self, today: date) -> str:
        """Says what failed. A file that cannot be read leaves its last prices in force."""
        self._first_day = self._first_day or today
        problems = []
        for kind in _OTHER:
            path = getattr(self._site.market, f"{kind}_prices")
            try:
                if path:
                    self._read(kind, Path(path), self._first_day)
            except OSError as error:
                problems.append(f"{path}: {error.strerror}. Correct market.{kind}_prices.")
            except InputError as error:
                problems.append(str(error))
        return " ".join(problems)

    def _read(self, kind: str, path: Path, first_day: date) -> None:
        status = path.stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns)
        if self._versions.get(kind) != version:
            alone = change_site(self._site, {f"market.{_OTHER[kind]}_prices": ""})
            prices = getattr(read_tariff(alone, first_day), kind)
            self.tariff = replace(self.tariff, **{kind: prices})
            self._versions[kind] = version
