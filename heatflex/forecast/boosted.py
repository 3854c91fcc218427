"""The default model: LightGBM learns what the linear backbone misses."""

from __future__ import annotations

from dataclasses import dataclass

import lightgbm
import numpy as np
from numpy.typing import NDArray

from heatflex.forecast.backbone import THERMAL_LAGS_H, lagged, run_backbone
from heatflex.forecast.known import Floats
from heatflex.forecast.models import SCORED_DAYS
from heatflex.forecast.table import DayTable, day_means, days_before, fading_mean, or_else

MOST_ROWS = 6000
TREES = 40
FOLDS = 3
HALF_LIFE_DAYS = 40.0
# In hours, not rows: neighbouring quarter-hours tell little more than their hour does.
SMALLEST_LEAF_H = 30
SHRINKAGE_H = 40
# With less of the scored days logged, each day matters, and all boosters are trained every night.
_LONG_SHARE = 0.75
# Before the scored days of a hindcast: three half-lives of the backbone's coefficients.
_RUN_UP_DAYS = 135
_PARAMETERS = {
    "objective": "l2",
    "learning_rate": 0.06,
    "num_leaves": 12,
    "feature_fraction": 0.6,
    "max_bin": 63,
    "bin_construct_sample_cnt": 2000,
    "boost_from_average": False,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass(frozen=True)
class _Rows:
    """The trees' view of a table. Heat counts in units of the day's level, so that what
    they learn in mild weeks scales to cold ones."""

    backbone_kw: Floats
    level_kw: Floats
    features: Floats

    def forecast(self, booster: lightgbm.Booster | None, days: NDArray[np.int64]) -> Floats:
        backbone_kw = self.backbone_kw[days]
        if booster is None or not len(days):
            return backbone_kw
        features = self.features[days].reshape(backbone_kw.size, -1)
        miss = np.asarray(booster.predict(features, num_threads=1)).reshape(backbone_kw.shape)
        return (backbone_kw + miss * self.level_kw[days]).clip(0)


class BoostedModel:
    """The mean of three boosters. Each leaves out a third of the recent days, to hindcast them.

    On a long history each learns only from before its latest such day. It then serves for three
    nights, and a restarted forecaster still trains the same one.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._by_fold: dict[int, tuple[bytes, lightgbm.Booster | None]] = {}
        """Each with the cells that it was taught."""

    def fit(self, past: DayTable) -> None:
        """The work waits for the first forecast, whose rows include those to train on."""
        self._past = past
        self._rows: _Rows | None = None

    def hindcast(self, lead_days: int) -> Floats:
        past, rows = self._past, self._rows or self._train_on(_rows_of(self._past, 0))
        if lead_days:
            past = past.last(SCORED_DAYS + _RUN_UP_DAYS)
            rows = _rows_of(past, lead_days)
        heat_kw = np.full(past.heat_kw.shape, np.nan)
        for fold, (_, booster) in self._by_fold.items():
            days = _held_out(past, fold, past.days)
            heat_kw[days] = rows.forecast(booster, days)
        return heat_kw[-SCORED_DAYS:]

    def predict(self, table: DayTable, days: int) -> Floats:
        rows, coming = _rows_of(table, lead_days=0), np.arange(table.days)[-days:]
        if self._rows is None:
            self._train_on(rows)
        return np.mean([rows.forecast(trees, coming) for _, trees in self._by_fold.values()], 0)

    def _train_on(self, rows: _Rows) -> _Rows:
        past = self._past
        miss = (past.heat_kw - rows.backbone_kw[: past.days]) / rows.level_kw[: past.days]
        usable = past.usable & np.isfinite(miss)
        is_long = usable[-SCORED_DAYS:].mean() > _LONG_SHARE and past.days >= SCORED_DAYS
        for fold in range(FOLDS):
            end = _held_out(past, fold, past.days)[-1] if is_long else past.days
            teaches = usable[:end].copy()
            teaches[_held_out(past, fold, end)] = False
            taught = str(past.first_day).encode() + teaches.tobytes()
            if not is_long or self._by_fold.get(fold, (b"",))[0] != taught:
                self._by_fold[fold] = taught, self._train(rows, miss, teaches, fold)
        self._rows = rows
        return rows

    def _train(
        self, rows: _Rows, miss: Floats, teaches: NDArray[np.bool_], fold: int
    ) -> lightgbm.Booster | None:
        past = self._past
        day, slot = (index[-MOST_ROWS:] for index in np.nonzero(teaches))
        leaf_rows = max(SMALLEST_LEAF_H * past.slots // 24, 10)
        if len(day) < 2 * leaf_rows:
            return None
        weight = 0.5 ** ((day[-1] - day) / HALF_LIFE_DAYS) * rows.level_kw[day, 0] ** 2
        parameters = _PARAMETERS | {
            "min_data_in_leaf": leaf_rows,
            "lambda_l2": SHRINKAGE_H * past.slots / 24,
            "seed": FOLDS * self._seed + fold,
        }
        data = lightgbm.Dataset(
            rows.features[day, slot], miss[day, slot], weight=weight / weight.mean()
        )
        # Otherwise it writes the trees out as text, and reads them in again.
        return lightgbm.train(parameters, data, TREES, keep_training_booster=True)


def _held_out(past: DayTable, fold: int, end: int) -> NDArray[np.int64]:
    """The fold's days among the last `SCORED_DAYS` before the day `end`."""
    scored = np.arange(end)[-SCORED_DAYS:]
    return scored[past.day_numbers[scored] % FOLDS == fold]


def _rows_of(table: DayTable, lead_days: int) -> _Rows:
    backbone = run_backbone(table, lead_days)
    usual_kw = days_before(fading_mean(day_means(table.heat_kw), 60), 1 + lead_days)
    level_kw = day_means(backbone.adjusted_kw) + 0.25 * usual_kw + 1e-9
    yesterday_kw = days_before(table.heat_kw, 1) if lead_days == 0 else np.nan * table.heat_kw
    lags_kw = (yesterday_kw, days_before(table.heat_kw, 7))
    outdoor_c = table.outdoor_c
    columns = [
        np.arange(table.slots),
        (table.day_numbers[:, None] - 1) % 7,
        table.day_off[:, None],
        days_before(table.day_off[:, None], 1, otherwise=0.0),
        outdoor_c,
        day_means(outdoor_c),
        level_kw,
        backbone.adjusted_kw,
        *(outdoor_c - lagged(outdoor_c, hours) for hours in THERMAL_LAGS_H),
        np.ptp(outdoor_c, axis=1, keepdims=True),
        backbone.adjusted_kw / level_kw,
        (backbone.adjusted_kw - backbone.expected_kw) / level_kw,
        (backbone.expected_kw - backbone.profile_kw) / level_kw,
        *(or_else((lag_kw - backbone.profile_kw) / level_kw, 0.0) for lag_kw in lags_kw),
    ]
    features = np.stack([np.broadcast_to(column, outdoor_c.shape) for column in columns], axis=-1)
    return _Rows(backbone.adjusted_kw, level_kw, features)
