"""How a pool's planning and its sharing of the signal grow with the number of sites."""

from __future__ import annotations

import argparse
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table

from heatflex.connectors.mqtt import MqttLink
from heatflex.connectors.mqtt_messages import WireSignal
from heatflex.control.pool_messages import MemberReport
from heatflex.intervals import day_start, utc
from heatflex.market.calendar import due_windows
from heatflex.market.product import product_of
from heatflex.messages import Offer
from heatflex.pool.file import Entry
from heatflex.pool.offers import join_offers, share_award
from heatflex.pool.simulation.member import Member
from heatflex.pool.simulation.plans import BidRequest, plan_site
from heatflex.pool.simulation.sites import read_sites, varied_pool
from heatflex.pool.steering import Caller, Steering
from heatflex.simulation.synthetic import DEMO_START
from heatflex.site import change_site, load_site
from heatflex_agents.roles.pool import PoolAgent
from heatflex_agents.runtime.clock import Clock, Pace
from tests.pool.market import Operator, pool_broker, pool_file
from tests.pool.offers import offers_in_waves

MOST_GROWTH = 12.0
MOST_SHARING_S = 2.0 / 20
SITE = change_site(load_site(), {"market.product": "pjm"})
START = day_start(DEMO_START, SITE.zone)
_BUILDINGS = 10
_SAMPLES = 40


def requests(count: int) -> list[BidRequest]:
    """Ten synthetic buildings in turn, each site with a tank temperature of its own."""
    sites = read_sites(varied_pool(_BUILDINGS, [], SITE, DEMO_START, 1), SITE, DEMO_START, 1)
    models = [Member(*site[:3], seed=0).bid_request(START) for site in sites]
    made = []
    for number, tank_c in enumerate(np.random.default_rng(0).uniform(30, 36, count)):
        model = models[number % _BUILDINGS]
        made.append(model._replace(state=model.state.model_copy(update={"tank_c": tank_c})))
    return made


def planning_s(asked: list[BidRequest]) -> tuple[float, float]:
    """CPU time of a day's calls, bids, joining and awards; and the mean reserve sold."""
    began_s, product = time.process_time(), product_of(SITE)
    window, margin_share = due_windows(SITE, START)[0], 0.15
    caller = Caller(len(asked), START, 96, product, SITE.zone, margin_share, Steering())
    offers = offers_in_waves(
        caller, lambda wave, call: [plan_site(asked[place], window, call) for place in wave]
    )
    joined = join_offers(offers, START, 96, product, SITE.zone, margin_share)
    share_award(joined, offers, margin_share)
    return time.process_time() - began_s, statistics.mean(joined.reserve_kw)


def sharing_s(count: int) -> tuple[float, float]:
    """CPU and wall time from the operator's sample until the last site has its share, over TLS."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(pool_broker(folder / "broker"))
        names = [*(f"site-{number}" for number in range(count - 1)), "c"]
        pool = pool_file(broker).model_copy(update={"sites": [Entry(id=name) for name in names]})
        pace = Pace(origin_s=START.timestamp(), speed=1, release_file=folder / "never")
        agent = stack.enter_context(closing(PoolAgent(pool, SITE, folder, Clock(pace))))
        operator, last = Operator(broker), MqttLink(broker.settings("c"), "c", "c", [WireSignal])
        for link in (operator.link, last):
            stack.callback(link.close)
        for name in names:
            offer = Offer(start=START, reserve_kw=(2.3,) * 96)
            agent.coordinator.take_offer(name, offer, (START - timedelta(days=1)).timestamp())
        agent.coordinator.close(START.timestamp() - 3600)

        def pass_on() -> tuple[float, float]:
            pace.origin_s += 2
            for name in names:
                agent.coordinator.take_report(name, MemberReport(pace.origin_s, 10.5, 10.5, True))
            cpu_s, wall_s = time.process_time(), time.perf_counter()
            operator.ask(pace.origin_s, 0.5)
            while time.perf_counter() - wall_s < 2:
                agent.step()
                if any(dict(one.message)["time"] == utc(pace.origin_s) for one in last.take(0.002)):
                    return time.process_time() - cpu_s, time.perf_counter() - wall_s
            return np.inf, np.inf

        while not agent.coordinator.offer_store.days[0].awards or np.isinf(pass_on()[0]):
            agent.step()
            operator.step()
            time.sleep(0.01)
        cpu_s, wall_s = np.median([pass_on() for _ in range(_SAMPLES)], axis=0)
    return cpu_s, wall_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sites", type=int, default=1000, help="The larger pool; a tenth is the baseline."
    )
    parser.add_argument("--only", choices=["planning", "sharing"])
    arguments = parser.parse_args()
    counts, misses = (arguments.sites // 10, arguments.sites), []
    table = Table("", *(f"{count} sites" for count in counts), "Target")

    if arguments.only != "planning":
        cpu_s, wall_s = zip(*map(sharing_s, counts), strict=True)
        target = f"under {1000 * MOST_SHARING_S:g}"
        table.add_row("One sample, CPU ms", *(f"{1000 * s:.1f}" for s in cpu_s), target)
        table.add_row("One sample, wall ms", *(f"{1000 * s:.1f}" for s in wall_s))
        misses += ["sharing out a sample"] if cpu_s[1] >= MOST_SHARING_S else []
    if arguments.only != "sharing":
        asked = requests(counts[1])
        planning_s(asked[:2])  # Loads the compiled code.
        cpu_s, sold_kw = zip(*(planning_s(asked[:count]) for count in counts), strict=True)
        growth = cpu_s[1] / cpu_s[0]
        table.add_row("Planning a day, CPU s", *(f"{s:.1f}" for s in cpu_s))
        table.add_row("Growth", "1", f"{growth:.1f}", f"at most {MOST_GROWTH:g}")
        table.add_row("Mean reserve sold, kW", *(f"{kw:.0f}" for kw in sold_kw))
        misses += ["growth of the planning time"] if growth > MOST_GROWTH else []
    Console(width=100).print(table)
    for miss in misses:
        print(f"Missed: {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
