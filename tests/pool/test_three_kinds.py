"""Members of three kinds that announce their courses, through a real broker, with the step test
as the operator. It is the short form of tests/pool/test_live.py, on a clock set by hand."""

import math
from contextlib import ExitStack, closing

import numpy as np
import pandas as pd
import pytest

from heatflex.control.control_law import PERIOD_S
from heatflex.control.live_tracker import LiveTracker
from heatflex.intervals import utc
from heatflex.market.product import product_of
from heatflex.market.step_test import StepTest
from heatflex.messages import Forecast, Plan, PlantState
from heatflex.planning.duty import duty_plan
from heatflex.pool.prequalification import judge
from heatflex.safety.sample import Sample
from heatflex.site import change_site
from heatflex.site.connections import tank_points
from heatflex_agents.links.pool_wire import as_order
from heatflex_agents.roles.step_test import LiveStepTest
from heatflex_agents.roles.tracker import tracking_of
from heatflex_agents.runtime import topics
from heatflex_agents.runtime.clock import Clock
from tests.agents.local_bus import MIDNIGHT_S, eventually
from tests.pool.market import KINDS, MARKET, pool_broker
from tests.pool.offers import MIDNIGHT, UTC
from tests.pool.test_agent import OFFER, LiveSite, Pool, quick_proxies

__all__ = ["quick_proxies"]

STEPS = StepTest(
    rule="short",
    steps=[(120, 50.0), (300, 49.9), (300, 50.1), (180, 50.0)],
    reached=[(60, 0.63)],
    held=(0.75, 1.25),
)
ACTIVE = topics.Control(time=MIDNIGHT, mode="active", in_control=True)


class Member(LiveSite):
    def __init__(self, folder, common, name, broker, pace):
        super().__init__(folder, change_site(common, KINDS[name]), name, broker, pace)
        self.tracker, self.metered_kw = LiveTracker(self.site), {}
        self.plan = None
        if self.site.heat_pump.stages_kw:
            needs = Forecast(start=MIDNIGHT, heat_kw=[35.0] * 96), PlantState(tank_c=33, cop=3.53)
            self.plan = lambda award, held: duty_plan(self.site, *needs, 96, award, held)

    def sell(self):
        self.offer(self.plan(None, 0).as_offer() if self.plan else OFFER)

    def dispatch(self):
        award = self.last(topics.AWARD)
        levels = {"base_kw": [10.5] * 96, "recourse_kw": [0] * 96}
        plan = self.plan(award, 96) if self.plan else Plan(**dict(award), **levels, cost=0)
        self.tracker.take(plan)
        self._publish(topics.PLAN, plan)

    def play_to(self, time_s):
        signal = self.last(topics.SIGNAL)
        value = signal.value if signal else math.nan
        while self.plant.time_s <= time_s:
            read = self.plant.read()
            values = dict(zip(tank_points(6), read.tank_c[0], strict=True))
            values |= {"electric_kw": read.electric_kw[0], "speed_pct": read.speed_pct[0]}
            sample = Sample(time=utc(self.plant.time_s), values=values, quality={})
            command = self.tracker.step(sample, value, True, None, order=as_order(signal, value))
            self.plant.step(command.speed_pct, 35.0, duration_s=4 * PERIOD_S)
        self.metered_kw[time_s] = values["electric_kw"]
        tracking = tracking_of(sample, ACTIVE, value, command, self.tracker.report)
        self._publish(topics.TRACKING, tracking)


def play_sample(pool):
    now_s = pool.pace.origin_s
    eventually(lambda: pool.agent.step() or pool._all_reported(pool.sites, now_s))
    sent = [lambda site=site: site.last(topics.SIGNAL) for site in pool.sites]
    pool.until(lambda: all(last() and last().time == utc(now_s) for last in sent))
    pool.until(lambda: now_s in pool.operator._metered_kw)
    pool.advance(10)


def test_three_kinds_deliver_one_offer_on_all_their_meters(tmp_path, quick_proxies):
    with ExitStack() as stack:
        broker = stack.enter_context(pool_broker(tmp_path / "broker"))
        pool = Pool(tmp_path, broker, None, stack, Member, name="fcr-n", step_test=STEPS)
        login, product = broker.settings("operator", topic_prefix=MARKET), product_of(pool.common)
        pool.operator = test = LiveStepTest("pool", product, login, Clock(pool.pace), MIDNIGHT)
        stack.enter_context(closing(test.link))
        for site in pool.sites:
            site.sell()
        pool.until(lambda: all(site.last(topics.AWARD) for site in pool.sites))
        for site in pool.sites:
            site.dispatch()
        pool.advance(180)
        while not test.is_over:
            play_sample(pool)

    verdict = judge(product, seen := test.tracking(UTC), simulated=False)
    assert verdict.passed, verdict.failures
    assert verdict.reserve_kw == 2

    # The operator, the agent's own meter and the three plants agree, staged starts included.
    meters_kw = pd.DataFrame({site.site.id: site.metered_kw for site in pool.sites})
    meters_kw = meters_kw.loc[MIDNIGHT_S : MIDNIGHT_S + 890]
    assert meters_kw["c"].max() - meters_kw["c"].min() > 5
    own = pd.read_csv(tmp_path / "meter" / "2025-01-20" / "tracking.csv")[:90]
    np.testing.assert_allclose(seen["electric_kw"], meters_kw.sum(axis=1), atol=1e-3)
    for column in ("base_kw", "electric_kw"):
        np.testing.assert_allclose(own[column], seen[column].to_numpy(), atol=1e-3, equal_nan=False)
    intervals = pd.read_csv(tmp_path / "meter" / "2025-01-20" / "intervals.csv")
    assert intervals["delivered_kw"].tolist() == [2]
    shares = pd.read_csv(tmp_path / "shares.csv", index_col="site")["pay_share"]
    assert shares.to_dict() == pytest.approx({"a": 0.5, "b": 0.5})
