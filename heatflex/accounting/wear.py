"""How long each compressor ran and paused."""

from __future__ import annotations

import numpy as np
import pandas as pd

from heatflex.accounting.trace import Flags
from heatflex.intervals import SAMPLE_S
from heatflex.site import Site


def compressor_times(site: Site, trace: pd.DataFrame) -> dict[str, float | list[float] | None]:
    """The shortest run and pause of any compressor; and each one's hours, if it has stages."""
    each = _each_running(site, trace)
    runs_s: list[float] = []
    pauses_s: list[float] = []
    for running in each or [trace["running"].to_numpy() > 0]:
        switches = np.flatnonzero(np.diff(running)) + 1
        lengths_s, was_run = np.diff(switches) * float(SAMPLE_S), running[switches[:-1]]
        runs_s += lengths_s[was_run].tolist()
        pauses_s += lengths_s[~was_run].tolist()
    return {
        "shortest_run_s": min(runs_s, default=None),
        "shortest_pause_s": min(pauses_s, default=None),
        "compressor_hours": [float(own[:-1].sum()) * SAMPLE_S / 3600 for own in each] or None,
    }


def _each_running(site: Site, trace: pd.DataFrame) -> list[Flags]:
    """Empty where the plant does not tell its compressors apart."""
    if "compressors" not in trace or not trace["compressors"].any():
        return []
    bits = trace["compressors"].ffill().fillna(0).to_numpy(int)
    return [bits >> index & 1 > 0 for index in range(len(site.heat_pump.stages_kw))]
