"""The tracker under the module name that version 0.1 documents."""

from heatflex.control.control_law import PERIOD_S
from heatflex.control.tracker import Command, Tracker

__all__ = ["PERIOD_S", "Command", "Tracker"]
