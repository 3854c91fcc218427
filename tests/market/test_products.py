from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, day_start, intervals_to_midnight
from heatflex.market.calendar import due_windows, open_window, standing
from heatflex.market.product import SHIPPED, load_product, market_zone, shipped_products
from heatflex.messages import Offer
from heatflex.planning import Bidder
from heatflex.series import read_frequency
from heatflex.simulation.loop import Listener, Simulation
from heatflex.site import Site, change_site, load_site
from tests.planning.cases import MIDNIGHT, learned_forecast, tank
from tests.simulation.runs import steady_inputs

POLICIES = ["affine", "adaptive"]


def selling(product, policy="affine", zone="Europe/Berlin"):
    changes = {"market.product": product, "planner.policy": policy, "timezone": zone}
    return change_site(Site(), changes | {"market.reserve_per_mwh": 100})


def test_seven_products_ship():
    names = [load_product(name).name for name in shipped_products()]
    assert names == ["afrr", "fcr", "fcr-d-down", "fcr-d-up", "fcr-n", "paper", "pjm"]


def test_a_corrected_product_file_is_found_beside_the_site_file(tmp_path):
    text = (SHIPPED / "fcr.toml").read_text().replace("block_min = 240", "block_min = 120")
    (tmp_path / "mine.toml").write_text(text)
    (tmp_path / "site.toml").write_text('[market]\nproduct = "mine.toml"')
    assert load_product(load_site(tmp_path / "site.toml").market.product).block_min == 120


@pytest.mark.parametrize(
    ("line", "wrong", "message"),
    [
        ("block_min = 240", "block_mins = 240", "Did you mean block_min?"),
        ("block_min = 240", "block_min = 105", "must divide a day"),
        ("closing_days_before = 1", "closing_days_before = 0", "close by the day's start"),
    ],
)
def test_a_mistake_in_a_product_file_is_named(tmp_path, line, wrong, message):
    (tmp_path / "p.toml").write_text((SHIPPED / "fcr.toml").read_text().replace(line, wrong))
    with pytest.raises(InputError, match=message):
        load_product(str(tmp_path / "p.toml"))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("product", "day", "lengths"),
    [
        ("fcr", date(2026, 3, 29), [12, 16, 16, 16, 16, 16]),
        ("fcr", date(2026, 10, 25), [20, 16, 16, 16, 16, 16]),
        ("pjm", date(2026, 3, 8), [2] * 46),
        ("pjm", date(2026, 11, 1), [2] * 50),
    ],
)
def test_bids_keep_their_blocks_on_both_clock_change_days(product, day, lengths, policy):
    site = selling(product, policy, "Europe/Helsinki")
    start = day_start(day, market_zone(site))
    count = intervals_to_midnight(start, market_zone(site))
    blocks = load_product(product).blocks(start, count, site.zone)
    reserves_kw = pd.Series(Bidder(site).bid(learned_forecast(35.0, 1.5, start), tank()).reserve_kw)
    assert np.bincount(blocks).tolist() == lengths
    assert (reserves_kw.groupby(blocks).nunique() == 1).all()
    assert reserves_kw.mean() > 0.4


@pytest.mark.parametrize("policy", POLICIES)
def test_a_slow_compressor_offers_what_it_reaches_in_time_and_says_so(policy):
    plan = Bidder(selling("fcr", policy, "UTC")).bid(learned_forecast(37.0, 0.5), tank())
    assert 0 < max(plan.reserve_kw) <= 22 * 0.5 / 6 + 1e-6
    assert "within the 30 s allowed it moves 1.83 kW" in plan.warnings[0]

    sluggish = change_site(selling("fcr", policy), {"heat_pump.ramp_pct_per_s": 0.05})
    plan = Bidder(sluggish).bid(learned_forecast(37.0, 0.5), tank())
    assert not any(plan.reserve_kw)
    assert "Nothing is offered" in plan.warnings[0]


@pytest.mark.parametrize("policy", POLICIES)
def test_near_full_load_a_separate_product_sells_mostly_less_consumption(policy):
    site = change_site(selling("afrr", policy, "UTC"), {"planner.heat_error_bound_kw": 0.5})
    plan = Bidder(site).bid(learned_forecast(41.5, 0.5), tank())
    base, reserve, skew = map(np.array, (plan.base_kw, plan.reserve_kw, plan.skew_kw))
    assert skew.mean() < -0.3
    assert (base + skew + reserve <= 12.8 + 1e-5).all()
    assert (base + skew - reserve >= 8.2 * np.array(plan.on) - 1e-5).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_tomorrows_bid_holds_what_today_still_owes(tmp_path, policy):
    site, start = selling(as_released(tmp_path, "pjm"), policy, "UTC"), MIDNIGHT - 20 * INTERVAL
    owed = Offer(start=start, reserve_kw=[0.0] * 12 + [0.7] * 8)
    forecast = learned_forecast(35.0, start=start, intervals=132)
    plan = Bidder(site).bid(forecast, tank(), None, 116, owed, offer_from=MIDNIGHT)
    offer = plan.as_offer().since(MIDNIGHT)
    assert plan.reserve_kw[:20] == owed.reserve_kw
    assert (offer.start, len(offer.reserve_kw), sum(offer.reserve_kw) > 40) == (MIDNIGHT, 96, True)


@pytest.mark.parametrize(
    ("product", "zone", "first_cycle"),
    [
        ("paper", "Europe/Berlin", "2026-01-21T00:00+01:00"),
        ("fcr", "Europe/Helsinki", "2026-01-20T09:00+02:00"),
        ("pjm", "America/Chicago", "2026-01-20T13:15-06:00"),
    ],
)
def test_a_day_falls_due_in_the_last_cycle_before_its_closing_time(product, zone, first_cycle):
    site, start = selling(product, zone=zone), datetime.fromisoformat(first_cycle)
    day = day_start(date(2026, 1, 21), market_zone(site))
    assert day in [window.start for window in due_windows(site, start)]
    assert day not in [window.start for window in due_windows(site, start - INTERVAL)]


def as_released(folder, product):
    """The product's file without the key that the first release lacked."""
    lines = (SHIPPED / f"{product}.toml").read_text().splitlines()
    (folder / "old.toml").write_text("\n".join(x for x in lines if not x.startswith("day_zone")))
    return str(folder / "old.toml")


@pytest.mark.parametrize(
    ("product", "zone", "begins"),
    [("fcr-n", "Europe/Helsinki", "01:00"), ("pjm", "America/Chicago", "23:00")],
)
def test_a_market_day_is_the_products_or_else_the_sites(tmp_path, product, zone, begins):
    evening = datetime.fromisoformat("2026-01-20T20:00+00:00")
    for name, clock in ((product, begins), (as_released(tmp_path, product), "00:00")):
        site = selling(name, zone=zone)
        tomorrow = due_windows(site, evening)[-1]
        assert {f"{edge.astimezone(site.zone):%H:%M}" for edge in tomorrow[:2]} == {clock}


@pytest.mark.parametrize(
    ("product", "zone", "lengths"),
    [("fcr-n", "Europe/Helsinki", [96, 96]), ("pjm", "America/Chicago", [92, 96])],
)
def test_offers_by_the_sites_clock_stand_and_no_day_is_lost_or_sold_twice(product, zone, lengths):
    site = selling(product, zone=zone)
    offers = [
        Offer(start=day_start(date(2026, 1, day), site.zone), reserve_kw=[1] * 96)
        for day in (20, 21)
    ]
    for cycle in range(2 * 96):
        start = offers[0].start + (84 + cycle) * INTERVAL
        if window := open_window(site, start, offers):
            assert start <= window.closes
            count = (window.end - window.start) // INTERVAL
            offers.append(Offer(start=window.start, reserve_kw=[1] * count))
    assert [len(offer.reserve_kw) for offer in offers[2:]] == lengths
    assert max(standing(offers, offers[0].start).reserve_kw) == 1


def test_a_run_by_helsinkis_clock_is_offered_by_central_european_days():
    class Bids(Listener):
        def bid(self, forecast, plan, seconds, offer, award):
            heard.append((f"{offer.start.astimezone(site.zone):%H:%M}", len(offer.reserve_kw)))

    site, heard = selling("fcr-n", "adaptive", "Europe/Helsinki"), []
    inputs = steady_inputs(site, 38)
    results = Simulation(site, inputs, listener=Bids()).run(inputs.day_start() + 12 * INTERVAL)
    assert heard == [("00:00", 4), ("01:00", 96)]
    assert results.summary.fallback_plans == 0
    assert results.intervals["delivered_kw"].iloc[4:].sum() > 0


def test_awards_of_two_days_stand_as_one():
    today = Offer(start=MIDNIGHT, reserve_kw=[1, 2, 3], on=[True] * 3)
    tomorrow = Offer(start=today.end, reserve_kw=[4], skew_kw=[-4])
    held = standing([tomorrow, today], MIDNIGHT + INTERVAL)
    assert (held.reserve_kw, held.skew_kw, held.on) == ((2, 3, 4), (0, 0, -4), (True, True))


class HalfThenNothing(Simulation):
    def award(self, offer):
        return offer.awarded([0.5] * 16 + [0.0] * 80)


@pytest.mark.parametrize("product", ["pjm", "afrr"])
def test_the_plant_follows_a_partial_award_and_tomorrow_is_bid_at_the_closing_time(product):
    class Bids(Listener):
        def bid(self, forecast, plan, seconds, offer, award):
            heard.append((f"{forecast.start.astimezone(site.zone):%H:%M}", offer.start))

    site, heard = selling(product, "adaptive", load_product(product).day_zone), []
    inputs = steady_inputs(site, 38)
    simulation = HalfThenNothing(site, inputs, listener=Bids())
    results = simulation.run(inputs.day_start() + timedelta(hours=21))
    table = results.intervals
    closing = {"pjm": "14:15", "afrr": "09:00"}[product]
    assert heard == [("00:00", inputs.day_start()), (closing, inputs.day_start(1))]
    assert table["delivered_kw"].iloc[:16].to_numpy() == pytest.approx(
        table["bid_kw"].iloc[:16] / 2
    )
    assert table["delivered_kw"].sum() > 0
    assert results.tracking["reserve_kw"].iloc[16 * 90 :].sum() == 0


def test_fcr_takes_its_signal_from_the_measured_frequency(tmp_path):
    hertz = ["50,005", "50,1", "49,95", "49,7", "0"]
    rows = [f"2026-01-01 00:00:{2 * second:02};{hz}" for second, hz in enumerate(hertz)]
    (tmp_path / "f.csv").write_text("\n".join(["Zeit;Netzfrequenz [Hz]", *rows]))
    signal = load_product("fcr").inside_signal(read_frequency(tmp_path / "f.csv", timezone.utc))
    assert signal[0, :5] == pytest.approx([0, 0.5, -0.25, -1, np.nan], nan_ok=True)
