"""What the controllers believe about the plant."""

from __future__ import annotations

import logging
import math
from datetime import datetime
from typing import Any

import numpy as np

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL_S, utc
from heatflex.messages import Forecast, PlantState
from heatflex.mirror import Mirror, through_mirror
from heatflex.site import Site
from heatflex.twin.building import NO_ROOM_READING, BuildingTwin
from heatflex.twin.file import TwinFile
from heatflex.twin.findings import findings
from heatflex.twin.habits import Activity, Habits, weather_from
from heatflex.twin.report import Drift, TwinReport, describe_parameters
from heatflex.twin.score_limits import score_limits
from heatflex.twin.second_source import BackupWatch
from heatflex_twin.estimation.balance import LAW_NAMES
from heatflex_twin.estimation.building.learner import ShiftedHeat
from heatflex_twin.estimation.calibrator import Calibrator, CalibratorSettings, InferredDemand
from heatflex_twin.estimation.estimate import COP_BOUNDS, GROUPS
from heatflex_twin.estimation.windows import law_terms
from heatflex_twin.physics.heat_pump import is_frosty, mean_cop_at, power_share, steady_power_kw
from heatflex_twin.physics.readings import Readings

SNAPSHOT_VERSION = 1
BLIND = "The twin has no recent tank temperature, so the tank's state is a guess."
NO_WEATHER = "The twin has no outdoor temperature, so the air source's COP is a guess."
_STALE_S = 1800.0
_COMING_INTERVALS = 16
_KEPT_OVERSTATEMENT = 0.98
"""Each quarter-hour; else a tank that loses less than stated would run up a debt all summer."""

logger = logging.getLogger(__name__)


def settings_of(site: Site) -> CalibratorSettings:
    roles = site.calibration
    fixed = [name for group in GROUPS if getattr(roles, group) == "fixed" for name in GROUPS[group]]
    return CalibratorSettings(frozenset(fixed), roles.sensor_tolerance_k)


class Twin:
    """Follows the plant from its sensors and calibrates itself. It knows no wall clock."""

    def __init__(self, site: Site, calibration: TwinFile | None = None) -> None:
        """Start from `calibration`, or else from the site's nameplate. What is fixed stays so."""
        stated, self.mirror = site, Mirror(site)
        site = self.site = self.mirror.site
        self._calibration = calibration
        self._nameplate = site.nameplate()
        self._drift: dict[str, Drift] = {}
        self._overstated_kw = 0.0
        self._middle_terms: tuple[object, np.ndarray] = None, np.zeros(0)
        """Of the COP law, with the fit that they are for."""
        self._habits = Habits(site)
        self._backup = BackupWatch(site.backup)
        self._building = BuildingTwin(site, calibration) if site.building.is_used else None
        settings = settings_of(site)
        if calibration is None:
            self._calibrator = Calibrator(self._nameplate, settings)
            return
        kept = set(settings.fixed)
        if "cop" in kept:
            kept |= {"source", "cop_reference_c", "cop_reference_kw", "source_reference_c"}
            kept |= {"cop_coldest_c", "cop_warmest_c"}
        if "min_speed_kw" in kept:
            kept |= {"min_speed_pct", "max_speed_pct"}
        start = calibration.model_copy(update=dict.fromkeys(kept)).plant(stated)
        self._calibrator = Calibrator(start, settings)
        if "cop" in calibration.uncertainty and "cop" not in kept:
            self._measure_drift_from(calibration)

    @through_mirror
    def observe(self, readings: Readings, activity: Activity | None = None) -> None:
        """Take in any number of readings, in time order."""
        calibrator, building = self._calibrator, self._building
        if building:
            building.observe(readings, activity)
        readings, backup_kw = self._backup.observe(readings, activity)
        readings = self._habits.observe(calibrator.believed, readings, activity)
        if not calibrator.observe(readings, backup_kw):
            return
        if building:
            for span in calibrator.inferred:
                backup_heat_kw = self._backup.mean_kw(span.start_s, span.end_s)
                building.learner.take_heat(*span[:2], span.demand_kw + backup_heat_kw)
        now = utc(calibrator.time_s)
        found = findings(calibrator, self.site.calibration, self._drift)
        found |= dict.fromkeys(self._habits.hidden_stages(), "stages")
        self._drift = {
            message: self._drift.get(message) or Drift(kind=kind, message=message, since=now)
            for message, kind in found.items()
        }

    @through_mirror
    def predict(self, start: datetime, forecast: Forecast | None = None) -> PlantState:
        """The state at `start`, if the compressor and the building carry on as they are."""
        calibrator, start_s = self._calibrator, start.timestamp()
        plant, fixed = calibrator.believed, calibrator.settings.fixed
        demand_kw = forecast.heat_kw[0] if forecast and forecast.heat_kw else None
        building, shifted_kw = self._building.predict(start) if self._building else (None, 0.0)
        if demand_kw is not None and shifted_kw:
            demand_kw = max(demand_kw + shifted_kw, 0.0)
        outlook = calibrator.outlook(start_s, demand_kw)
        weather_c = weather_from(start, forecast) if plant.follows_outdoor else []
        cop_ahead = tuple(map(self._planning_cop, weather_c))
        coming = cop_ahead[:_COMING_INTERVALS] or (self._planning_cop(outlook.outdoor_c),)
        intervals = len(forecast.heat_kw) if forecast else 0

        warnings = list(self._drift)
        if start_s - outlook.tank_seen_s > _STALE_S + INTERVAL_S:
            warnings.append(BLIND)
        if plant.follows_outdoor and not weather_c and math.isnan(outlook.outdoor_c):
            warnings.append(NO_WEATHER)
        if building and not building.is_seen:
            warnings.append(NO_ROOM_READING)
        switched_s = outlook.switching.switched_s
        state = PlantState(
            tank_c=outlook.tank_c,
            cop=sum(coming) / len(coming),
            running=outlook.switching.running,
            since_switch_s=max(0.0, start_s - switched_s) if math.isfinite(switched_s) else None,
            cop_ahead=cop_ahead,
            max_kw_ahead=self._max_kw_ahead(weather_c, outlook.outdoor_c, intervals),
            volume_l=None if "volume_l" in fixed else plant.volume_l,
            cop_std=self._planning_cop_std(weather_c[0] if weather_c else outlook.outdoor_c),
            cop_loss_per_k=plant.cop_loss_per_k,
            cop_loss_per_kw=plant.cop_loss_per_kw,
            power_map_kw=self._power_map_kw(outlook.outdoor_c),
            tank_error_k=calibrator.known.score_15min.error_k or 0.0,
            building=building,
            warnings=tuple(warnings),
        )
        outdoor_c = weather_c, outlook.outdoor_c
        state = self._backup.completed(state)
        return self._habits.completed(state, plant, start, forecast, outdoor_c)

    @property
    def backup_problem(self) -> str | None:
        return self._backup.problem

    def take_inferred_demand(self) -> list[InferredDemand]:
        """The demand of each quarter-hour since the last call that the building's meter missed.

        What the sensors made seem negative is taken off the following ones, so the sum holds.
        """
        taken = []
        while self._calibrator.inferred:
            span = self._calibrator.inferred.popleft()
            demand_kw = span.demand_kw + self._overstated_kw
            demand_kw += self._backup.mean_kw(span.start_s, span.end_s)
            self._overstated_kw = _KEPT_OVERSTATEMENT * min(demand_kw, 0.0)
            taken.append(span._replace(demand_kw=max(demand_kw, 0.0)))
        return taken

    def take_shifted_heat(self) -> list[ShiftedHeat]:
        """What our room offsets added to the demand, for the forecaster to take out.

        A quarter-hour comes again, in place of its earlier value, when the twin knows better.
        """
        return self._building.learner.take_shifted() if self._building else []

    @through_mirror
    def report(self) -> TwinReport:
        calibrator, known, building = self._calibrator, self._calibrator.known, self._building
        return TwinReport(
            time=utc(calibrator.time_s) if math.isfinite(calibrator.time_s) else None,
            parameters=describe_parameters(calibrator)
            | (building.parameters() if building else {}),
            error_15min_k=known.score_15min.error_k,
            error_4h_k=known.score_4h.error_k,
            own_points=self._habits.own_points(),
            cop_fall=known.fall[0],
            drift=tuple(self._drift.values()),
            score_limits=tuple(score_limits(self.site, self._habits.timing(calibrator.believed))),
            building_doubt_share=building.learner.doubt_share if building else None,
            building_notes=building.notes() if building else (),
        )

    def snapshot(self) -> dict[str, Any]:
        """All that `restore` needs, ready for `json.dumps`."""
        calibration = self._calibration
        return {
            "format_version": SNAPSHOT_VERSION,
            "calibration": calibration.model_dump(mode="json") if calibration else None,
            "start": self._calibrator.start._asdict(),
            "knowledge": self._calibrator.dump(),
            "habits": self._habits.dump(),
            "building": self._building.dump() if self._building else None,
            "drift": [drift.model_dump(mode="json") for drift in self._drift.values()],
        }

    @classmethod
    def restore(
        cls, site: Site, snapshot: dict[str, Any], calibration: TwinFile | None = None
    ) -> Twin:
        """Carry on from `snapshot`. With another nameplate or `calibration`, learn anew."""
        version = snapshot.get("format_version") if isinstance(snapshot, dict) else None
        if version != SNAPSHOT_VERSION:
            raise InputError(
                f"The twin's saved state has format_version {version}, and this heatflex reads "
                f"{SNAPSHOT_VERSION}. Upgrade heatflex, or remove the state to learn anew."
            )
        try:
            if calibration is None and snapshot["calibration"] is not None:
                calibration = TwinFile.model_validate(snapshot["calibration"])
            twin = cls(site, calibration)
            twin._habits = Habits(twin.site, snapshot.get("habits"))
            if twin._building and snapshot.get("building"):
                twin._building.load(snapshot["building"])
            start = twin._calibrator.start._asdict()
            if all(start.get(name) == value for name, value in snapshot["start"].items()):
                twin._calibrator.load(snapshot["knowledge"])
                drift = map(Drift.model_validate, snapshot["drift"])
                twin._drift = {finding.message: finding for finding in drift}
            else:
                logger.warning("The twin's starting values have changed, so it calibrates anew.")
                twin._calibrator.load_switching(snapshot["knowledge"])
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The twin's saved state is damaged ({error}). Remove it to learn anew."
            ) from None
        return twin

    def _measure_drift_from(self, calibration: TwinFile) -> None:
        """A plant that has worsened since its calibration is not to pass for healthy."""
        baseline, cop = self._calibrator.known.baseline, self._calibrator.start.cop
        for index, name in enumerate(LAW_NAMES):
            if name in calibration.uncertainty:
                std = calibration.uncertainty[name].std
                baseline.covariance[index, index] = (std * (cop if index else 1)) ** 2
        baseline.settled = True

    def _middle(self) -> tuple[float, float]:
        """The bottom's temperature in the middle of the site's band, and the middle power."""
        nameplate, calibrator = self._nameplate, self._calibrator
        bottom_c = nameplate.cop_reference_c
        if "cop" not in calibrator.settings.fixed:
            bottom_c += nameplate.lift_k / 2 - calibrator.layering.bottom_below_mean_k
        return bottom_c, nameplate.cop_reference_kw

    def _planning_cop(self, outdoor_c: float) -> float:
        return COP_BOUNDS.bound(mean_cop_at(self._calibrator.believed, *self._middle(), outdoor_c))

    def _planning_cop_std(self, outdoor_c: float) -> float:
        calibrator = self._calibrator
        if "cop" in calibrator.settings.fixed:
            return 0.0
        plant, fitted = calibrator.believed, calibrator.fitted
        if fitted.follows_outdoor or self._middle_terms[0] is not fitted:
            conditions = np.array([[*self._middle(), outdoor_c]]).T
            self._middle_terms = fitted, law_terms(fitted, *conditions)[:, 0]
        std = calibrator.known.balance.cop_std(self._middle_terms[1])
        doubt = calibrator.known.misfit.cop_doubt
        if is_frosty(plant, outdoor_c):
            doubt = math.hypot(doubt, calibrator.estimates["defrost_share"].std)
        return math.hypot(std, doubt * self._planning_cop(outdoor_c))

    def _power_map_kw(self, outdoor_c: float) -> tuple[float, float]:
        """At the site's lowest and highest speed, in this weather."""
        plant, pump = self._calibrator.believed, self.site.heat_pump
        share = power_share(plant, outdoor_c)
        return (
            share * steady_power_kw(plant, pump.min_speed_pct),
            share * steady_power_kw(plant, pump.max_speed_pct),
        )

    def _max_kw_ahead(
        self, weather_c: list[float], outdoor_c: float, intervals: int
    ) -> tuple[float, ...]:
        plant, pump = self._calibrator.believed, self.site.heat_pump
        shares = [power_share(plant, value_c) for value_c in weather_c or [outdoor_c]]
        # The doubt is given to the compressor, so that a map yet unlearnt limits nothing.
        top_kw = plant.max_speed_kw
        if "max_speed_kw" not in self._calibrator.settings.fixed and top_kw < pump.max_speed_kw:
            top_kw += 2 * self._calibrator.estimates["max_speed_kw"].std
            top_kw = min(top_kw, pump.max_speed_kw)
        limits_kw = np.array(shares) * top_kw - (pump.max_speed_kw - pump.max_kw)
        if limits_kw.min() > 0.98 * pump.max_kw:
            return ()
        limits = tuple(limits_kw.clip(pump.min_kw, pump.max_kw).tolist())
        return limits if weather_c else limits * intervals
