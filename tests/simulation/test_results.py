import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.decisions import DecisionLog
from heatflex.accounting.results import TRACE, count_results
from heatflex.intervals import utc
from heatflex.messages import Offer
from heatflex.site import Site


def counted(**changes):
    """An hour at 10 kW that tracks a reserve of 2 kW exactly, but for `changes` in 00:15-00:30."""
    time_s = np.arange(361) * 10.0
    trace = pd.DataFrame(0.0, index=range(361), columns=list(TRACE))
    trace = trace.assign(time_s=time_s, signal=np.sin(time_s / 50), base_kw=10.0, reserve_kw=2.0)
    trace = trace.assign(electric_kw=10 + 2 * trace["signal"], electric_kwh=time_s / 360)
    trace = trace.assign(controlled=1.0, running=1.0, tank_c=33.0)
    trace = trace.assign(demand_kwh=time_s / 100, served_kwh=time_s / 125)
    for name, step in changes.items():
        trace.loc[90:179, name] += step
    decisions = DecisionLog()
    decisions.add_offer(Offer(start=utc(0), reserve_kw=[2.0] * 4))
    return count_results(Site(), trace, decisions).summary


def test_the_figures_of_a_steady_hour():
    summary = counted()
    assert summary.flexible_share == pytest.approx(2 * 2 / 10)
    assert summary.net_cost == pytest.approx(4 * (10 - 1.5 * 2))
    assert summary.unserved_share == pytest.approx(0.2)
    assert summary.delivered_share == 1


@pytest.mark.parametrize(
    ("change", "share"),
    [
        ({"electric_kw": 0.99}, 1.0),
        ({"electric_kw": 1.01}, 0.75),
        ({"controlled": -1}, 0.75),
        ({"running": -1}, 0.75),
        ({"reserve_kw": -2}, 0.75),
    ],
)
def test_an_interval_is_delivered_only_if_held_and_tracked(change, share):
    assert counted(**change).delivered_share == share


@pytest.mark.parametrize("step_k", [7.0, -7.0])
def test_band_violation_counts_both_sides(step_k):
    assert counted(tank_c=step_k).band_violation_kh_per_day == pytest.approx(2 * 0.25 * 24)
