"""Members that overstate their size or do not follow, among made-up ones that answer in 10 s."""

import math

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.bill import settle
from heatflex.control.pool_messages import MemberReport, as_rows
from heatflex.market.tariff import Tariff
from heatflex.pool.coordinator import PoolCoordinator
from heatflex.pool.meter import METERED, count_meter, metered_row
from heatflex.simulation.synthetic_signal import synthetic_signal
from heatflex.site import Site, change_site
from tests.pool.offers import MIDNIGHT, UTC, offer, product

RULES = product(closing_zone=None, step_kw=0.0)
CLOSES_S = RULES.closes_at(MIDNIGHT.date(), UTC).timestamp()
DAY_S = int(MIDNIGHT.timestamp())
NAMES = [f"m{number}" for number in range(40)]
SIGNAL = synthetic_signal(np.random.default_rng(3), 1)[0]


def traded(sizes_kw, max_kw=(), rules=RULES, names=NAMES):
    coordinator = PoolCoordinator(names, rules, UTC, margin_share=0.05, max_kw=max_kw)
    for name in names:
        coordinator.take_offer(name, offer(*[sizes_kw.get(name, 2.0)] * 96), CLOSES_S - 300)
    coordinator.close(CLOSES_S)
    coordinator.take_award(coordinator.offer_store.days[0].joined)
    return coordinator


def steady_report(times):
    base_kw, room_kw = 10.5 * times, 2.5 * times
    return MemberReport(0, 0, base_kw, True, math.nan, (base_kw,) * 8, room_kw, room_kw, 8.0)


def samples(coordinator, gains, hours=1.0, silent=(), stated=None):
    """Time, row and shares. `gains` scales a member's answer, and `stated` what it reports."""
    names, noise = coordinator.sites, np.random.default_rng(0)
    gain = np.array([gains.get(name, 1.0) for name in names])
    offsets_kw = np.zeros(len(names))
    reports = as_rows(*(steady_report((stated or {}).get(name, 1.0)) for name in names))
    heard = np.flatnonzero([name not in silent for name in names])
    for since_s in range(0, int(hours * 3600) + 10, 10):
        reports["time_s"] = DAY_S + since_s
        reports["electric_kw"] = 10.5 + gain * offsets_kw + noise.uniform(-0.2, 0.2, len(names))
        coordinator.take_reports(heard, reports[heard])
        standing, shares = coordinator.sample(DAY_S + since_s)
        signal, sides_kw = SIGNAL[since_s // 2], (standing.sold_kw, standing.short_kw)
        row = metered_row(signal, standing.base_kw, standing.electric_kw, *sides_kw)
        yield DAY_S + since_s, row, shares
        for at_s in range(since_s, since_s + 10, 2):
            offsets_kw = coordinator.control.orders(DAY_S + at_s, SIGNAL[at_s // 2]).offset_kw


def play(coordinator, gains, **options):
    """Each member's pay."""
    _, rows, shares = zip(*samples(coordinator, gains, **options), strict=True)
    site = change_site(Site(), {"market.product": "pjm"})
    times = pd.date_range(MIDNIGHT, periods=len(rows) - 1, freq="10s")
    counted = count_meter(site, pd.DataFrame(rows[:-1], times, METERED))
    pay = settle(site, Tariff(), counted.intervals, counted.scores)["reserve_pay"]
    table = pd.DataFrame([share for some in shares for share in some])
    earned = table["pay_share"] * pay[table["timestamp"]].to_numpy()
    return earned.groupby(table["site"]).sum().reindex(coordinator.sites, fill_value=0.0)


@pytest.fixture(scope="module")
def fair_pay():
    return play(traded({}), {})


@pytest.mark.parametrize("max_kw", [(), [13.0] * len(NAMES)], ids=["old pool file", "limits"])
def test_a_thousandfold_offer_and_a_deaf_member_leave_the_others_pay_alone(fair_pay, max_kw):
    coordinator = traded({"m0": 2000.0}, max_kw)
    pay = play(coordinator, {"m1": 0.0}, stated={"m0": 1000})
    print(f"The others' pay changes by {(pay / fair_pay - 1)[2:].abs().max():.1%} at most")
    assert fair_pay.min() > 0
    np.testing.assert_allclose(pay[2:], fair_pay[2:], rtol=0.05)
    assert pay[:2].max() < 0.05 * fair_pay.min()
    assert "m0 offers 2000 kW" in coordinator.refused["m0"]
    assert (coordinator.lost(DAY_S + 3600), coordinator.counted_out()) == (["m0"], ["m1"])


def test_a_member_that_never_reports_earns_nothing_and_costs_the_others_nothing(fair_pay):
    pay = play(traded({}), {}, silent=["m0"])
    assert pay["m0"] == 0
    np.testing.assert_allclose(pay[1:], fair_pay[1:], rtol=0.05)


def test_pay_goes_by_what_the_meter_shows_and_not_by_the_offer():
    pay = play(traded({"m1": 8.0}, names=NAMES[:12]), {"m0": 0.55}, hours=0.5)
    assert pay["m0"] / pay["m2"] == pytest.approx(0.55, abs=0.08)
    assert pay["m1"] < 1.5 * pay["m2"]


def test_a_member_is_tried_again_after_ever_longer_pauses_and_then_loses_its_offer():
    coordinator = traded({}, names="abc")
    members, time_s, pauses_h = coordinator.membership, DAY_S, []
    members.judge(time_s, np.array([0.0, 0.0, 1.0]))
    for _ in range(3):
        assert not members.is_out(time_s).any()
        members.judge(time_s, np.array([0.0, 1.0, np.nan]))
        refused = members.refusals(dict.fromkeys("abc", offer(2.0)), time_s)
        pauses_h.append(sum(members.is_out(time_s + 3600 * hour)[0] for hour in range(30)))
        time_s += 3600 * pauses_h[-1]
    assert pauses_h == [1, 2, 4]
    assert list(refused) == ["a"]


def test_a_large_member_is_believed_once_its_limit_or_its_meter_shows_its_size():
    def awarded_kw(coordinator):
        return max(coordinator.offer_store.days[0].awards["m0"].reserve_kw)

    assert awarded_kw(traded({"m0": 100.0})) == 0
    assert awarded_kw(traded({"m0": 100.0}, [500.0] * len(NAMES))) > 0
    members = PoolCoordinator("abc", RULES, UTC)
    assert members.take_report("a", MemberReport(DAY_S, 400.0, 410.0, False))
    assert not members.take_report("b", MemberReport(DAY_S, 10_000.0, 10.0, False))
    offers = {"a": offer(100.0), "b": offer(100.0), "c": offer(2.0), "d": offer(2.0)}
    assert list(members.membership.refusals(offers, DAY_S)) == ["b"]


def test_a_product_of_one_direction_takes_only_that_of_an_offer():
    coordinator = traded(
        {}, rules=product("fcr-d-up", closing_time=RULES.closing_time), names="abc"
    )
    assert coordinator.sold_kw(DAY_S).tolist() == [0, 4]


@pytest.mark.parametrize(("switched", "sold_kw"), [(9, 4), (10, 22)])
def test_too_few_fixed_speed_members_sell_nothing(switched, sold_kw):
    coordinator = PoolCoordinator(NAMES[:12], RULES, UTC)
    for place, name in enumerate(coordinator.sites):
        own = offer(*[2.0] * 96).model_copy(update={"is_switched": place < switched})
        coordinator.take_offer(name, own, CLOSES_S - 300)
    coordinator.close(CLOSES_S)
    assert coordinator.offer_store.days[0].joined.reserve_kw[0] == sold_kw
