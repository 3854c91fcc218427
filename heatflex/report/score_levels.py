"""A product's two thresholds for its score, as the reports show them."""

from __future__ import annotations

from typing import NamedTuple

import plotly.graph_objects as go

from heatflex.report.charts import ORANGE, RED, limit
from heatflex.report.page import Tone


class ScoreLevels(NamedTuple):
    qualifying: float
    staying: float

    def tone(self, score: float) -> Tone:
        if score >= self.qualifying:
            return "good"
        return "warn" if score >= self.staying else "bad"

    def draw(self, figure: go.Figure) -> None:
        limit(figure, self.qualifying, f"To qualify: {self.qualifying:.2f}", ORANGE)
        limit(figure, self.staying, f"To stay: {self.staying:.2f}", RED)
