"""A pool's points for InfluxDB, simulated or live. They have the tag `pool`."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence

import pandas as pd

from heatflex.intervals import INTERVAL_S
from heatflex.pool.delivery_counter import Share
from heatflex.telemetry.points import Fields, make_point
from heatflex.telemetry.spool import Spool

_HOURS = INTERVAL_S / 3600


class PoolRecorder:
    def __init__(self, pool_id: str, spool: Spool, currency: str, simulated: bool) -> None:
        self._id, self._spool = pool_id, spool
        self._marks: Fields = {"id": pool_id, "currency": currency, "simulated": float(simulated)}

    def sample(self, time_s: float, row: Mapping[str, float]) -> None:
        """`row` has the columns of the pool's `tracking.csv`."""
        fields = {name: row[name] for name in ("signal", "base_kw", "reserve_kw", "electric_kw")}
        requested_kw = row["base_kw"] + row["signal"] * row["reserve_kw"]
        self._add("pool_tracking", time_s, fields | {"requested_kw": requested_kw})

    def quarter_hours(self, intervals: pd.DataFrame, scores: pd.DataFrame) -> None:
        """`intervals` are settled. `members`, `heard`, `counted_out` and `trouble` are optional."""
        kept = ["offered_kw", "delivered_kw", "withdrawn_kw", "base_kw", "electric_kw"]
        kept += [n for n in ("members", "heard", "counted_out", "trouble") if n in intervals]
        table = intervals[kept].assign(
            offered_kwh=intervals["offered_kw"] * _HOURS,
            delivered_kwh=intervals["delivered_kw"] * _HOURS,
            earnings=intervals["reserve_pay"] - intervals["penalty"],
        )
        for start, row in table.to_dict("index").items():
            self._add("pool_quarter_hour", start.timestamp(), row | self._marks)
        for start, hour in scores.to_dict("index").items():
            fields = {
                "precision": hour["precision"],
                "composite": hour["composite"],
                "weighted_precision": hour["precision"] * hour["reserve_kw"],
                "score_weight": hour["reserve_kw"],
            }
            self._add("pool_hour", start.timestamp(), fields)

    def members(
        self,
        shares: Sequence[Share],
        pay: float,
        penalty: float,
        counted_out: Container[str] | None = None,
    ) -> None:
        """Of one quarter-hour, with the pool's pay and penalty in it."""
        for own in shares:
            fields = {
                "awarded_kwh": own.awarded_kw * _HOURS,
                "undelivered_kwh": (own.awarded_kw - own.delivered_kw) * _HOURS,
                "counted_out_h": None
                if counted_out is None
                else (own.site in counted_out) * _HOURS,
                "earnings": own.pay_share * pay - own.penalty_share * penalty,
            }
            tags = {"pool": self._id, "site": own.site}
            self._spool.add(make_point("pool_member", tags, own.timestamp.timestamp(), fields))

    def _add(self, measurement: str, time_s: float, fields: Fields) -> None:
        self._spool.add(make_point(measurement, {"pool": self._id}, time_s, fields))
