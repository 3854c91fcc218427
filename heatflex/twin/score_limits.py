"""What keeps a slow or late plant from a better score, and what would cure it."""

from __future__ import annotations

from heatflex.messages import Timing
from heatflex.site import Site

_NOTABLE_S = 4.0


def score_limits(site: Site, timing: Timing | None) -> list[str]:
    """The figures are coarse, so that the words stay the same while the cause lasts."""
    if timing is None or not site.heat_pump.follows_signals:
        return []
    pump, limits = site.heat_pump, []
    if timing.ramp_pct_per_s < pump.ramp_pct_per_s and pump.command == "power":
        limits.append(
            "The unit takes its time to reach a power set point, which lowers the score. "
            "A speed set point, if it has one, would act sooner."
        )
    elif timing.ramp_pct_per_s < pump.ramp_pct_per_s:
        limits.append(
            f"The compressor ramps at about {timing.ramp_pct_per_s:.1g} % a second, not "
            f"{pump.ramp_pct_per_s:g}, which lowers the score. Have the inverter's ramp shortened."
        )
    if timing.meter_delay_s:
        limits.append(
            "The power meter's readings are 5 s old or more, which lowers the score. "
            "Have the PLC read the meter every second."
        )
    if timing.dead_time_s > pump.dead_time_s + _NOTABLE_S:
        limits.append(
            "A set point takes longer to act than heat_pump.dead_time_s says, which lowers the "
            "score. Have the PLC send it to the heat pump every second."
        )
    if timing.start_delay_s:
        limits.append(
            f"The compressor starts about {max(1, round(timing.start_delay_s / 60))} min after its "
            "command, so less reserve is offered. Have the unit's start delay or its pump's lead "
            "time shortened."
        )
    return limits
