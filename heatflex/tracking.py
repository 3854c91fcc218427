"""The tracker under the module name that version 0.1 documents."""

from heatflex.control.tracker import PERIOD_S, Command, Tracker

__all__ = ["PERIOD_S", "Command", "Tracker"]
