"""The forecaster's history: a file of past demand, carried on by the building's meter.

The heat that room offsets moved is taken out, so that they teach no habit.
"""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.forecast.forecaster import HISTORY_DAYS
from heatflex.intervals import INTERVAL_S
from heatflex.site.cooling import DEMAND_COLUMN
from heatflex_agents.roles.meter_log import SLOT_S, MeterLog, ShiftLog

_COLUMNS = ["heat_kw", "outdoor_c"]
_DAY_S = 86400


def read_clean_table(path: Path, cools: bool = False) -> pd.DataFrame:
    """A table as `heatflex inspect --csv` prints it. `heat_kw` is the demand of that duty."""
    try:
        table = pd.read_csv(path, index_col="timestamp").astype(float)
        table.index = pd.to_datetime(table.index, utc=True, format="ISO8601")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}. Make it with `heatflex inspect FILE --csv`.") from None
    demand = DEMAND_COLUMN["cooling" if cools else "heating"]
    return table.reindex(columns=[demand, "outdoor_c"]).set_axis(_COLUMNS, axis=1).sort_index()


class History:
    def __init__(self, history_file: Path | None, meter: MeterLog, cools: bool = False) -> None:
        self._meter, self._shifts = meter, ShiftLog(meter.path.parent)
        self._origin_s, self._step_s = 0.0, float(INTERVAL_S)
        self._given = pd.DataFrame(columns=_COLUMNS, index=pd.Index([], dtype=int), dtype=float)
        if history_file is not None:
            table = read_clean_table(history_file, cools)
            stamps_s = table.index.as_unit("s").asi8
            if len(table) > 1 and (step_s := float(np.median(np.diff(stamps_s)))) >= SLOT_S:
                self._origin_s, self._step_s = float(stamps_s[0]), step_s
            elif len(table) > 1:
                self._step_s = SLOT_S
            self._given = table.groupby(self._steps(stamps_s)).mean()

    def demand(self, now: datetime | None = None) -> pd.DataFrame:
        """On the file's step. A step counts if the meter saw half of it; the file comes first.

        It holds only the time that the forecaster looks at from `now`, which leaves out what a
        wrong clock logged. Without `now`, the log's last day of lines tells the time.
        """
        rows, given = np.array(self._meter.rows()).reshape(-1, 3), self._given
        if now or len(rows):
            last_day_s = np.sort(rows[-_DAY_S // SLOT_S :, 0])
            now_s = now.timestamp() if now else last_day_s[len(last_day_s) // 2]
            # The forecaster counts its days from a little before midnight.
            span_s = now_s + _DAY_S * np.array([-HISTORY_DAYS - 3, 1])
            rows = rows[(rows[:, 0] >= span_s[0]) & (rows[:, 0] <= span_s[1])]
            given = given.loc[slice(*self._steps(span_s))]
        slots = (
            pd.DataFrame(rows[:, 1:], index=rows[:, 0], columns=_COLUMNS).groupby(level=0).last()
        )
        if shifted_kw := self._shifts.heat_kw():
            quarters_s = slots.index // INTERVAL_S * INTERVAL_S
            slots["heat_kw"] -= pd.Series(shifted_kw).reindex(quarters_s, fill_value=0).to_numpy()
        steps = slots.groupby(self._steps(slots.index.to_numpy()))
        metered = steps.mean().where(2 * steps.count() * SLOT_S >= self._step_s)
        table = given.combine_first(metered)[_COLUMNS]
        first, last = (table.index[0], table.index[-1]) if len(table) else (0, -1)
        table = table.reindex(range(first, last + 1))
        start = pd.Timestamp(self._origin_s + first * self._step_s, unit="s", tz="UTC")
        table.index = pd.date_range(
            start, periods=len(table), freq=pd.Timedelta(seconds=self._step_s)
        )
        return table

    def _steps(self, stamps_s: np.ndarray) -> np.ndarray:
        return ((stamps_s - self._origin_s) // self._step_s).astype(int)
