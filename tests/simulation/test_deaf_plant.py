"""Delivery tells a plant that answers from one that does not, on the real signals."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.results import count_results
from heatflex.accounting.trace import TRACE
from heatflex.market.product import shipped_products
from heatflex.simulation.inputs import read_inputs
from heatflex.simulation.loop import Listener, QuietSimulation
from heatflex.site import change_site
from tests.simulation.runs import ADAPTIVE, BUILDINGS

SIGNALS = {"fcr": "frequency/continental.csv", "fcr-n": "frequency/nordic.csv"}
# The measured frequency has no disturbance that would call FCR-D.
FOLLOWED = [name for name in shipped_products() if not name.startswith("fcr-d")]
HOURS = [8, pytest.param(72, marks=pytest.mark.acceptance)]


class Traces(Listener):
    def __init__(self):
        self.parts = []

    def played(self, readings, trace):
        self.parts.append(trace[:, : len(TRACE)])


@cache
def selling(shared, product):
    """A large tank and a high pay, so that even blocks of four hours are sold."""
    zone, start, scale = BUILDINGS["sonderborg"]
    keys = {"market.product": product, "market.reserve_per_mwh": 150, "tank.volume_l": 10000}
    site = change_site(ADAPTIVE, {"timezone": zone, **keys})
    signal = shared / "data" / SIGNALS.get(product, "signal/2020-07-16.csv")
    return site, read_inputs(shared / "data/demand/sonderborg.csv", signal, start, site, scale)


@pytest.mark.parametrize("hours", HOURS)
@pytest.mark.parametrize("product", FOLLOWED)
def test_a_plant_that_is_deaf_to_the_signal_delivers_under_a_tenth(shared, product, hours):
    site, inputs = selling(shared, product)
    unheard, traces = replace(inputs, signal_days=0 * inputs.signal_days), Traces()
    simulation = QuietSimulation(site, unheard, listener=traces)
    simulation.run(inputs.day_start() + timedelta(hours=hours))
    trace = pd.DataFrame(np.concatenate(traces.parts), columns=list(TRACE))
    trace = trace[trace["time_s"] >= inputs.day_start().timestamp()]
    asked = trace.assign(signal=inputs.signal(trace["time_s"].to_numpy()))
    summary = count_results(site, asked, simulation.decisions).summary
    print(product, "deaf", summary.offered_kwh, summary.delivered_share)
    assert summary.offered_kwh > 2
    assert summary.withdrawn_kwh < 0.2 * summary.offered_kwh
    assert summary.delivered_share < 0.1


@pytest.mark.parametrize("hours", HOURS)
@pytest.mark.parametrize("product", SIGNALS)
def test_the_tracker_answers_the_small_signals_of_a_real_grid(shared, product, hours):
    site, inputs = selling(shared, product)
    summary = QuietSimulation(site, inputs).run(inputs.day_start() + timedelta(hours=hours)).summary
    print(product, "tracker", summary.offered_kwh, summary.delivered_share)
    assert summary.offered_kwh > 2
    assert summary.delivered_share >= 0.97
