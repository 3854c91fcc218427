import numpy as np
import pytest

from heatflex.messages import HotWaterNeed, SignalStatistics
from heatflex.planning import Dispatcher
from heatflex.planning.adaptive.interruptions import with_interruptions
from heatflex.planning.adaptive.model import build_model
from heatflex.planning.posing import pose
from heatflex.site import change_site
from tests.planning.cases import learned_forecast, site_with, tank

CYLINDER = {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 40}
SITE = change_site(site_with(policy="adaptive"), CYLINDER)
FORECAST = learned_forecast(32.0, std_kw=1.0)


def with_cylinder(draw_kw, stored_kwh=5.8, tank_c=31.0):
    need = HotWaterNeed(
        stored_kwh=stored_kwh,
        capacity_kwh=5.8,
        charge_kw=33.0,
        draw_kw=draw_kw,
        doubt_share=[0.0],
        draw_size_kwh=1.1,
    )
    return tank(tank_c, running=True, hot_water=need)


def interrupted(state, free=(True,) * 16, forecast=FORECAST):
    model = build_model(SITE, pose(SITE, forecast, state, 16), forecast, state, SignalStatistics())
    return with_interruptions(SITE, model, state, np.array(free), np.ones(16, bool))


def test_an_unasked_charge_is_feared_at_a_peak_of_the_draws_and_most_after_a_start():
    feared = interrupted(with_cylinder([0.3, 5.0])).model.unasked
    assert feared.risk_h[0] < feared.risk_h[1] / 50
    assert 30 < feared.running_c[1] < feared.starting_c[1] < 36


def test_the_tank_is_filled_while_the_cylinder_may_run_down_at_any_time():
    calm, peak = (
        Dispatcher(SITE).dispatch(FORECAST, with_cylinder([kw], tank_c=30.0), None)
        for kw in (0.01, 2.5)
    )
    assert not calm.hot_water[0] and not peak.hot_water[0]
    assert peak.base_kw[0] > calm.base_kw[0] + 2


def test_a_top_up_is_worth_less_of_a_run_than_a_whole_charge():
    before_reserves = [True] + [False] * 15
    full, empty = (
        interrupted(with_cylinder([2.0], kwh, 35.0), before_reserves) for kwh in (5.3, 1.0)
    )
    assert full.charges[0] and empty.charges[0]
    assert 0 < full.model.pause_cost[0] < empty.model.pause_cost[0] / 5


def test_a_cool_tank_puts_off_a_charge_unless_reserves_follow():
    state = with_cylinder([2.0], stored_kwh=1.0, tank_c=30.0)
    assert not interrupted(state).charges[0]
    assert interrupted(state, [True] + [False] * 4 + [True] * 11).charges[0]


@pytest.mark.parametrize(
    ("heat_kw", "draw_kw", "runs"),
    [
        ([32] * 16, 2.0, [1] * 16),
        ([0] * 16, 0.2, [1] * 16),
        ([0] * 16, 3.0, [2] * 7),
        ([0] * 10 + [45] * 6, 0.2, [2] * 4 + [0] * 6 + [1] * 6),
    ],
    ids=["heating", "off", "off with heavy draws", "off until a surge"],
)
def test_room_is_kept_for_the_runs_of_a_shut_off_until_its_end_is_near(heat_kw, draw_kw, runs):
    forecast = FORECAST.model_copy(update={"heat_kw": tuple(heat_kw), "shuts_off": True})
    spill_k = interrupted(with_cylinder([draw_kw]), forecast=forecast).model.unasked.spill_k
    assert spill_k[: len(runs)] == pytest.approx(10 / 3 * np.array(runs))
    assert not interrupted(with_cylinder([draw_kw])).model.unasked.spill_k.any()
