"""Made-up runs of any length, counted as real ones are but without playing them."""

from datetime import timedelta

import numpy as np
import pandas as pd

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import count_results
from heatflex.intervals import INTERVAL, SAMPLE_S, SAMPLES_PER_INTERVAL
from heatflex.messages import Forecast, Offer
from heatflex.site import Site


def made_up_run(intervals, start="2025-01-20", zone="Europe/Zurich", reserve_kw=1.5, **labels):
    """Runs for three hours in four, and follows its signal with a delay of one sample."""
    random = np.random.default_rng(0)
    first = pd.Timestamp(start, tz=zone).tz_convert("UTC").to_pydatetime()
    on = np.arange(intervals + 1) % 16 < 12
    offered_kw = on * reserve_kw * random.uniform(0.4, 1, intervals + 1)
    demand_kw = 28 + 5 * np.sin(np.arange(intervals + 96) / 15) + random.normal(size=intervals + 96)

    decisions = DecisionLog()
    for number in range(intervals):
        ahead_kw = demand_kw[number : number + 96] + random.normal()
        decisions.add_forecast(Forecast(start=first + number * INTERVAL, heat_kw=ahead_kw.tolist()))
    for day, number in enumerate(range(0, intervals, 96)):
        day_kw = offered_kw[number : number + 96].tolist()
        decisions.add_offer(Offer(start=first + timedelta(days=day), reserve_kw=day_kw))

    samples = np.arange(intervals * SAMPLES_PER_INTERVAL + 1)
    held = samples // SAMPLES_PER_INTERVAL
    signal = np.clip(np.sin(samples / 9) + np.sin(samples / 23), -1, 1)
    trace = pd.DataFrame({"time_s": first.timestamp() + samples * SAMPLE_S, "signal": signal})
    trace["base_kw"], trace["reserve_kw"] = 10.5 * on[held], offered_kw[held]
    noise_kw = random.uniform(-0.2, 0.2, len(samples)) * on[held]
    trace["electric_kw"] = trace.base_kw + np.roll(signal, 1) * trace.reserve_kw + noise_kw
    trace["running"], trace["controlled"] = on[held].astype(float), 1.0
    powers_kw = {
        "electric": trace.electric_kw,
        "heat": 3.5 * trace.electric_kw,
        "lost": 0.1 + 0 * held,
    }
    for name, kw in (powers_kw | {"demand": demand_kw[held], "served": demand_kw[held]}).items():
        trace[f"{name}_kwh"] = np.cumsum(kw) * SAMPLE_S / 3600
    trace["starts"], trace["travel_pct"] = held // 16, samples * 0.5
    trace["tank_c"] = 33 + 3 * np.sin(samples / 230)
    for layer in range(6):
        trace[f"tank_{layer + 1}_c"] = trace.tank_c + 2.5 - layer
    return count_results(Site(timezone=zone), trace, decisions, **labels)
