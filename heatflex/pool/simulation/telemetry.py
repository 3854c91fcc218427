"""Writing a simulated pool's results to InfluxDB, as the live agent would have."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

import numpy as np

from heatflex.pool.delivery_counter import shares_of
from heatflex.pool.file import PoolFile
from heatflex.pool.simulation.results import PoolResults
from heatflex.pool.telemetry import PoolRecorder
from heatflex.telemetry.pool_queries import of_pool
from heatflex.telemetry.simulated import require_only_simulated, spooling

_SAMPLES_A_COMMIT = 8640


def require_free(pool: PoolFile, start: datetime, end: datetime) -> None:
    query = of_pool('count("simulated")', rest='AND "simulated" = 0')
    require_only_simulated(pool.telemetry, query, "pool", pool.id, start, end)


def record_pool(pool: PoolFile, results: PoolResults, out: Path) -> None:
    names, intervals = results.sites.index.tolist(), results.intervals
    with spooling(pool.telemetry, out) as spool:
        recorder = PoolRecorder(pool.id, spool, results.summary.currency, simulated=True)
        recorder.quarter_hours(intervals.assign(members=len(names)), results.scores)
        by_interval = np.transpose([results.awarded_kw, results.delivered_kw], (2, 0, 1))
        for (start, row), own_kw in zip(intervals.iterrows(), by_interval, strict=True):
            recorder.members(shares_of(start, names, *own_kw), row["reserve_pay"], row["penalty"])
            spool.commit()
        for count, (time, row) in enumerate(results.tracking.to_dict("index").items()):
            recorder.sample(time.timestamp(), row)
            if not count % _SAMPLES_A_COMMIT:
                spool.commit()
