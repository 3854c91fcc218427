"""The grid operator's side: its signal, and how it scores the response."""

from heatflex.market.score import hourly_scores
from heatflex.market.signal import SignalMonitor

__all__ = ["SignalMonitor", "hourly_scores"]
