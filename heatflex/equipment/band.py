"""The band of tank temperatures, as planner and band watch both weigh it."""

COLD_WEIGHT = 2.0
"""A cold building is this much worse than a warm tank."""
SURGE_S = 1800.0
"""A draw beyond the heat pump's output is taken to last this long."""
QUIET_MARGIN_K = 0.15
"""Kept below the band's top where the draw may stop: an overshoot would then last for hours."""
