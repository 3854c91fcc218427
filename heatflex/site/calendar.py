"""The days on which a building keeps its weekend hours."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date
from importlib.resources import files

import holidays
import numpy as np
from numpy.typing import NDArray

from heatflex.site.forecasting import NO_HOLIDAYS
from heatflex.site.model import Site


class Calendar:
    """Weekends, public holidays and the site's own days off."""

    def __init__(self, site: Site) -> None:
        code = site.forecast.country or _country_of(site.timezone)
        country, _, region = code.upper().partition("-")
        try:
            self._holidays = holidays.country_holidays(country, subdiv=region or None)
        except NotImplementedError:
            self._holidays = holidays.HolidayBase()
        self._days_off = frozenset(site.forecast.days_off)

    def days_off(self, days: Iterable[date]) -> NDArray[np.bool_]:
        return np.array(
            [day in self._days_off or not self._holidays.is_working_day(day) for day in days]
        )


def _country_of(zone_name: str) -> str:
    table = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2] == zone_name), NO_HOLIDAYS)
