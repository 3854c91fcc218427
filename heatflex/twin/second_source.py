"""What the twin makes of a second source: it takes it out of the meters, and sees it fail."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from heatflex.messages import PlantState
from heatflex.site.backup import Backup
from heatflex.twin.habits import Activity
from heatflex_twin.physics.readings import Readings

Array = NDArray[np.float64]

_NOTABLE_SHARE = 0.1
"""Of its size. A burner may stay off for less."""
_PATIENCE_S = 600.0
_TRIED_AGAIN_AFTER_S = 6 * 3600.0
_LONGEST_STEP_S = 120.0
_REMEMBERED_READINGS = 3600


class BackupWatch:
    """It stores nothing, since a failure shows again within ten minutes of being asked."""

    def __init__(self, backup: Backup) -> None:
        self._backup = backup
        self._recent: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_READINGS)
        self._unanswered_s = 0.0
        self._asked_s = self._seen_s = -math.inf

    def observe(
        self, readings: Readings, activity: Activity | None
    ) -> tuple[Readings, Array | None]:
        """`readings` with the compressor's own power, and the source's heat; NaN if unknown."""
        backup, given_kw = self._backup, activity.backup_kw if activity else None
        if not backup.heat_kw or activity is None or given_kw is None or not len(given_kw):
            return readings, None
        self._recent.extend(zip(readings.time_s.tolist(), given_kw.tolist(), strict=True))
        if activity.backup_setpoint_kw is not None:
            self._time_the_answer(readings.time_s, given_kw, activity.backup_setpoint_kw)
        if backup.is_electric:
            electric_kw = readings.electric_kw - given_kw * backup.electric_per_heat
            readings = readings._replace(electric_kw=electric_kw)
        return readings, given_kw

    @property
    def problem(self) -> str | None:
        is_recent = abs(self._seen_s - self._asked_s) < _TRIED_AGAIN_AFTER_S
        if self._unanswered_s < _PATIENCE_S or not is_recent:
            return None
        return (
            f"The {self._backup.name} does not give the heat that it is asked for, so plans count "
            "on the heat pump alone. Check it, and the points backup_setpoint_kw and backup_kw."
        )

    def completed(self, state: PlantState) -> PlantState:
        if self.problem is None:
            return state
        warnings = (*state.warnings, self.problem)
        return state.model_copy(update={"backup_has_failed": True, "warnings": warnings})

    def mean_kw(self, start_s: float, end_s: float) -> float:
        given = [kw for time_s, kw in self._recent if start_s <= time_s <= end_s and kw >= 0]
        return sum(given) / len(given) if given else 0.0

    def _time_the_answer(self, time_s: Array, given_kw: Array, asked_kw: Array) -> None:
        steps_s = np.diff(time_s, prepend=self._seen_s).clip(0, _LONGEST_STEP_S)
        self._seen_s = float(time_s[-1])
        for row in np.flatnonzero(asked_kw > _NOTABLE_SHARE * self._backup.heat_kw):
            answers = given_kw[row] >= asked_kw[row] / 2
            self._unanswered_s = 0.0 if answers else self._unanswered_s + float(steps_s[row])
            self._asked_s = float(time_s[row])
