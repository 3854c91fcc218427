import numpy as np

from heatflex.messages import Timing
from heatflex.planning import Bidder, Dispatcher
from heatflex.site import change_site
from tests.planning.cases import learned_forecast, site_with, tank

SITE = site_with(policy="adaptive")
LATE = Timing(start_delay_s=230, dead_time_s=2, meter_delay_s=0, ramp_pct_per_s=0.5)


def pauses_before_reserves(plan):
    """In intervals, for each start that goes straight into a reserve."""
    pauses, paused = [], 0
    for is_on, reserve_kw in zip(plan.on, plan.reserve_kw, strict=True):
        pauses += [paused] if paused and reserve_kw else []
        paused = 0 if is_on else paused + 1
    return pauses


def test_a_late_unit_starts_into_a_reserve_only_after_a_pause_that_has_room_for_the_delay():
    forecast = learned_forecast(20.0)
    prompt, late = (Bidder(SITE).bid(forecast, tank(timing=each)) for each in (None, LATE))
    assert min(pauses_before_reserves(prompt)) == 2
    assert min(pauses_before_reserves(late)) == 3
    assert sum(late.reserve_kw) > 0.75 * sum(prompt.reserve_kw)


def test_an_award_from_before_the_delay_was_known_is_kept_with_fewer_late_starts():
    forecast = learned_forecast(24.0)
    award = Bidder(SITE).bid(forecast, tank()).as_offer()
    prompt, late = (
        Dispatcher(SITE).dispatch(forecast, tank(timing=each), award) for each in (None, LATE)
    )
    assert late.reserve_kw == award.reserve_kw
    assert pauses_before_reserves(late).count(2) < pauses_before_reserves(prompt).count(2)


def test_a_late_unit_without_a_reserve_may_start_after_its_minimum_pause():
    for site in (SITE, change_site(SITE, {"heat_pump.stages_kw": [6, 12]})):
        starts = [
            Dispatcher(site).dispatch(
                learned_forecast(35.0), tank(28.0, timing=LATE, since_switch_s=since_s), None
            )
            for since_s in (860, 1760)
        ]
        assert [np.argmax(plan.on) for plan in starts] == [1, 0]
        assert all(plan.status != "fallback" for plan in starts)
