"""The constants that give stored fields their meaning."""

SCHEMA_VERSION = 1
RAW_MEASUREMENTS = ("plant", "tracking", "signal", "pool_tracking")

COLD_K = 1.0
"""A tank this far below its band counts as cold."""
FREEZING_MARGIN_K = 0.5
"""A chiller's tank with a sensor this close to the cut-out is about to freeze."""
PENALTIES = {"cold": 20, "short_cycles": 5, "undelivered": 2, "no_offer": 1, "faulty": 1}
"""Health points that a quarter-hour loses, of the one that it earns by being reported."""
DRIFT_PENALTY = LOW_SCORE_PENALTY = 0.25
