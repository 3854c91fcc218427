"""All that the calibration has learnt, in a form that `as_json` can store."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation import as_json
from heatflex_twin.estimation.balance import Balance
from heatflex_twin.estimation.conditions import term_shift
from heatflex_twin.estimation.drift import Baseline
from heatflex_twin.estimation.observer import Observer
from heatflex_twin.estimation.power_map import PowerMap, Response
from heatflex_twin.estimation.run_state import RunState
from heatflex_twin.estimation.scoring import Misfit, Scorer
from heatflex_twin.estimation.screening import FIRST_TANK, OddSensors, StuckSensors
from heatflex_twin.estimation.windows import WINDOW, Windows
from heatflex_twin.physics.parameters import PlantParameters


@dataclass
class Knowledge:
    """All that a restart must keep."""

    pending: NDArray[np.float64]
    """The readings since the last window, beginning with that window's last."""
    observer: Observer
    stuck: StuckSensors
    odd: OddSensors
    balance: Balance
    baseline: Baseline
    power_map: PowerMap
    response: Response = field(default_factory=lambda: Response(np.empty(0), np.empty(0)))
    switching: RunState = field(default_factory=RunState)
    """As of the first pending reading, like `observer`."""
    misfit: Misfit = field(default_factory=Misfit)
    windows: Windows = field(default_factory=lambda: np.empty(0, WINDOW))
    score_15min: Scorer = field(default_factory=lambda: Scorer(900.0, 900.0, 96))
    score_4h: Scorer = field(default_factory=lambda: Scorer(14400.0, 7200.0, 12))
    defrost: NDArray[np.float64] = field(default_factory=lambda: np.full(2, np.nan))
    fall: NDArray[np.float64] = field(default_factory=lambda: np.zeros(2))
    """Of the COP below its baseline, and its standard deviation."""
    unfitted: int = 0
    step_s: float = math.inf
    outdoor_c: float = math.nan
    reference_shift_k: float = field(default=0.0, metadata=as_json.OPTIONAL)
    """Of the bottom temperature to which windows, balance and baseline refer, from the start's."""
    inferred_kw: float = field(default=0.0, metadata=as_json.OPTIONAL)
    """The last window's demand by the tank's balance, where the building's meter gave none."""

    @classmethod
    def none(cls, start: PlantParameters) -> Knowledge:
        balance = Balance.unfitted(start)
        return cls(
            pending=np.empty((0, FIRST_TANK + start.sensors)),
            observer=Observer.at_rest(start),
            stuck=StuckSensors.none(FIRST_TANK + start.sensors),
            odd=OddSensors.none(start.sensors),
            balance=balance,
            baseline=Baseline.of(balance),
            power_map=PowerMap.unfitted(start),
        )

    def shift_reference(self, start: PlantParameters, shift_k: float) -> None:
        """State the same COP law for another bottom temperature."""
        if shift_k == self.reference_shift_k:
            return
        terms = term_shift(start, self.reference_shift_k, shift_k)
        self.windows["law_kwh"] = self.windows["law_kwh"] @ terms.T
        weights = np.linalg.inv(terms).T.astype(np.float64)
        self.balance.restate(weights)
        self.baseline.restate(weights)
        self.reference_shift_k = shift_k
