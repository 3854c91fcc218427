"""What the twin says about itself."""

from __future__ import annotations

from heatflex.messages import Message, OwnPoints, UtcTime
from heatflex_twin.estimation.calibrator import Calibrator
from heatflex_twin.estimation.estimate import Z_90, priors


class Estimate(Message):
    """A parameter with its standard deviation and its 90 % interval."""

    value: float
    std: float
    low: float
    high: float
    fixed: bool = False


class Drift(Message):
    """A sign that the plant or a sensor has changed. The message stays the same while it lasts."""

    kind: str
    """`cop`, `sensor`, `stuck`, `meters` or `volume`."""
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
    cop_fall: float = 0.0
    """The share by which the COP lies below the healthy plant's, under recent conditions."""
    drift: tuple[Drift, ...] = ()
    own_points: OwnPoints | None = None
    score_limits: tuple[str, ...] = ()
    """What keeps the score down, each with its cure."""
    building_doubt_share: float | None = None
    """As in `BuildingState`; None without `[building]`."""
    building_notes: tuple[str, ...] = ()
    """Why that doubt is high."""

    @property
    def power_map_kw(self) -> tuple[float, float]:
        """Electric power at the site's lowest and highest speed; it is linear between them."""
        return self.parameters["min_speed_kw"].value, self.parameters["max_speed_kw"].value


def describe_parameters(calibrator: Calibrator) -> dict[str, Estimate]:
    """The believed parameters. Those that the plant lacks, such as the weather's, are left out."""
    described = {}
    for name, prior in priors(calibrator.start).items():
        value = getattr(calibrator.believed, name)
        if prior.std == 0:
            continue
        if name in calibrator.settings.fixed:
            described[name] = Estimate(value=value, std=0, low=value, high=value, fixed=True)
        else:
            std = calibrator.estimates[name].std
            low, high = prior.bound(value - Z_90 * std), prior.bound(value + Z_90 * std)
            described[name] = Estimate(value=value, std=std, low=low, high=high)
    return described
