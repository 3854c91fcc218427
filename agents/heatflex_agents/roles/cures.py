"""What an engineer can do when the thermostat has a plant that heatflex should run."""

from __future__ import annotations

from typing import NamedTuple

from heatflex.safety import duty, permission, response
from heatflex.safety.interlock import PLC_STOPPED
from heatflex.wording import for_cooling
from heatflex_agents.runtime.health import START_UP_S


class Advice(NamedTuple):
    cure: str
    usual_s: float = 0.0
    """For this long it is part of taking the plant, and needs no action."""


RUN_DOCTOR = "`heatflex doctor` checks the connection and each point."
_RESET = Advice("Read the heat pump's fault display and reset it. Control returns once it runs.")
_MAPPING = Advice("Check that the set point reaches the compressor, and the unit's own limits.")
_BY_OBSTACLE = {
    response.STOPPED: _RESET,
    response.NO_START: _RESET,
    response.NO_STOP: _MAPPING,
    response.NO_SPEED_CHANGE: _MAPPING,
    permission.STAYS_COLD: Advice(
        "Check the heat pump's output, its pumps and the tank's sensors."
    ),
    permission.UNKNOWN_PAUSE: Advice(
        "It passes once the thermostat starts the compressor.", 3600.0
    ),
    permission.UNSETTLED: Advice("If it lasts, check the heat pump's fault display.", 600.0),
}
_BY_CAUSE = {permission.CAUSES[index]: advice for index, advice in _BY_OBSTACLE.items()} | {
    duty.CHANGING_OVER: Advice(
        "If it lasts, check that the PLC has reversed the unit.", 6 * 3600.0
    ),
    duty.OTHER_DUTY: Advice("Make [cooling] in the site file agree with the PLC's change-over."),
    PLC_STOPPED: Advice("Put the PLC in RUN."),
    "the tracker gives no set point": Advice("See the tracker's health.", START_UP_S),
    "the tracker is silent": Advice("If it lasts, `heatflex install` starts it again."),
    "the plant has not confirmed remote_enable": Advice("Check the PLC's watchdog and overrides."),
}
_BY_CAUSE |= {for_cooling(cause): advice for cause, advice in _BY_CAUSE.items()}


def advice_for(cause: str) -> Advice:
    if "switched to local" in cause:
        return Advice("Switch it back, and run `heatflex mode active`.")
    return _BY_CAUSE.get(cause, Advice(RUN_DOCTOR))
