"""Levels 1 and 2: the day-ahead bid and the quarter-hourly dispatch.

Solvers and compiled code load when the first plan is made, not on import.
"""

from heatflex.planning.controllers import Bidder, Dispatcher

__all__ = ["Bidder", "Dispatcher"]
