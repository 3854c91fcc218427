"""The site's price files, read again whenever they change."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from pathlib import Path

from heatflex.errors import InputError
from heatflex.market.tariff import Tariff, read_tariff
from heatflex.site import Site, change_site

_KEYS = {
    "electricity": ("electricity_prices",),
    "reserve": ("reserve_prices", "reserve_down_prices"),
}
_PRICES = {"electricity": ("electricity",), "reserve": ("reserve", "skew")}


class LivePrices:
    def __init__(self, site: Site) -> None:
        self.tariff = Tariff()
        self._site = site
        self._first_day: date | None = None
        self._versions: dict[str, list[tuple[int, int, int]]] = {}

    def refresh(self, today: date) -> str:
        """Says what failed. A file that cannot be read leaves its last prices in force."""
        self._first_day = self._first_day or today
        problems = []
        for kind in _KEYS:
            try:
                self._read(kind, self._first_day)
            except InputError as error:
                problems.append(str(error))
        return " ".join(problems)

    def _read(self, kind: str, first_day: date) -> None:
        versions = [self._version(key) for key in _KEYS[kind] if getattr(self._site.market, key)]
        if versions != self._versions.get(kind, []):
            others = [key for other, keys in _KEYS.items() if other != kind for key in keys]
            alone = change_site(self._site, {f"market.{key}": "" for key in others})
            fresh = read_tariff(alone, first_day)
            self.tariff = replace(
                self.tariff, **{name: getattr(fresh, name) for name in _PRICES[kind]}
            )
            self._versions[kind] = versions

    def _version(self, key: str) -> tuple[int, int, int]:
        path = Path(getattr(self._site.market, key))
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Correct market.{key}.") from None
        return status.st_ino, status.st_size, status.st_mtime_ns
