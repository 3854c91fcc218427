"""The calibration's doubts, in words that stay the same while the doubt lasts."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from heatflex.site.calibration import Calibration
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.screening import FIRST_TANK
from heatflex_twin.physics.readings import Readings

METER_TOLERANCE = 0.1
SIGMAS = 3.0
_RUNNING_WINDOWS_TO_JUDGE = 6

COP_FALLEN = (
    "The COP has fallen below the healthy plant's. Check refrigerant, source flow and heat meters."
)
METERS_DISAGREE = (
    "The energy does not balance: the heat pump's meter disagrees with the building's and the "
    "tank. Check both heat meters."
)
VOLUME_DISAGREES = (
    "The energy does not balance with tank.volume_l. Check it and the building's heat meter, or "
    'set calibration.volume = "start".'
)


def findings(
    calibrator: Calibrator, limits: Calibration, standing: Collection[str] = ()
) -> dict[str, str]:
    """Each finding's message and kind. One that is `standing` must clearly recede to go."""

    def exceeds(message: str, size: float, std: float, limit: float) -> bool:
        if message in standing:
            return size > 0.8 * limit
        return size > limit and size > 0.5 * limit + SIGMAS * std

    known, found = calibrator.known, {}
    if exceeds(COP_FALLEN, known.fall[0], known.fall[1], limits.cop_drop):
        found[COP_FALLEN] = "cop"
    # Before that there is too little heat to compare, and cold water may lie below every sensor.
    has_worked = known.windows["running"].sum() >= _RUNNING_WINDOWS_TO_JUDGE
    gain = known.balance.meter_gain()
    if has_worked and exceeds(METERS_DISAGREE, abs(gain.value - 1), gain.std, METER_TOLERANCE):
        found[METERS_DISAGREE] = "meters"
    if "volume_l" in calibrator.settings.fixed and has_worked:
        fitted = calibrator.estimates["volume_l"]
        distance = abs(math.log(fitted.value / calibrator.start.volume_l))
        tolerance = calibrator.volume_tolerance
        if exceeds(VOLUME_DISAGREES, distance, fitted.std / fitted.value, tolerance):
            found[VOLUME_DISAGREES] = "volume"
    for column in known.stuck.stuck.nonzero()[0]:
        found[f"{_sensor_name(column)} is stuck at one value and is ignored. Check it."] = "stuck"
    for sensor in known.odd.odd.nonzero()[0]:
        name = _sensor_name(FIRST_TANK + sensor)
        found[f"{name} disagrees with its neighbours. Check it."] = "sensor"
    return found


def _sensor_name(column: int | np.integer) -> str:
    if column < FIRST_TANK:
        return f"The sensor {Readings._fields[column]}"
    return f"The sensor tank_{column - FIRST_TANK + 1}_c"
