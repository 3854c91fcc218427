"""What the twin says about itself."""

from __future__ import annotations

from heatflex.messages import Message, UtcTime


class Estimate(Message):
    """A parameter with its standard deviation and its 90 % interval."""

    value: float
    std: float
    low: float
    high: float
    fixed: bool = False


class Drift(Message):
    """A sign that the plant or a sensor has changed."""

    kind: str
    message: str
    since: UtcTime


class TwinReport(Message):
    """The calibration as it stands."""

    time: UtcTime | None = None
    """Of the latest reading."""
    parameters: dict[str, Estimate]
    error_15min_k: float | None = None
    error_4h_k: float | None = None
    """Root mean square error of the predicted mean tank temperature, over about a day."""
    drift: tuple[Drift, ...] = ()

    @property
    def power_map_kw(self) -> tuple[float, float]:
        """Electric power at the site's lowest and highest speed; it is linear between them."""
        return self.parameters["min_speed_kw"].value, self.parameters["max_speed_kw"].value
