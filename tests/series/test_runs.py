"""A run's files: each with its own options, and held against the site."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from heatflex.errors import InputError
from heatflex.market.tariff import read_tariff
from heatflex.pool.file import read_pool_file, write_pool_file
from heatflex.pool.simulation.sites import read_sites, varied_pool
from heatflex.simulation.hot_water import with_logged_draws
from heatflex.simulation.inputs import read_inputs
from heatflex.site import Site, change_site, load_site
from heatflex.site_files import read_site_log, share_out, split_off, with_price_options
from heatflex.workflows.assess_inputs import inputs_by_product
from heatflex_agents.roles.prices import LivePrices
from heatflex_cli.reading import read_flags
from tests.series.files import (
    HOUR,
    QUARTER,
    UTC,
    assert_values,
    column_text,
    lines_text,
    moments,
    wave,
)

START = date(2024, 2, 20)
HOURS = moments("2024-02-20", 24)
DAY = pd.DatetimeIndex(HOURS)
PRICES = wave(24, 80, 30)
PAY = wave(24, 15, 5)
SITE = Site(timezone="Europe/Berlin")


def in_utc(times):
    return [time.astimezone(UTC) for time in times]


def danish(name, prices, areas=("DK2",)):
    rows = (
        f"{utc:%F %H:%M};{local:%F %H:%M};{area};"
        + f"{7.46 * price:.2f};{price + n:.2f}".replace(".", ",")
        for utc, local, price in list(zip(in_utc(HOURS), HOURS, prices, strict=True))[::-1]
        for n, area in enumerate(areas)
    )
    return lines_text(f"HourUTC;HourDK;PriceArea;{name}PriceDKK;{name}PriceEUR", rows)


@pytest.fixture
def run(save):
    """The inputs of a run on these texts, with reading flags as the command line takes them."""

    def read(demand=None, signal=None, prices=None, pay=None, product="paper", scale=1, **flags):
        files = {"electricity_prices": prices, "reserve_prices": pay}
        changes = {
            f"market.{key}": str(save(text, f"{key}.csv")) for key, text in files.items() if text
        }
        site = change_site(SITE, changes | {"market.product": product})
        demand = save(demand or column_text(wave(24), times=HOURS), "demand.csv")
        signal = save(signal or "time,signal\n00:00:00,0.5\n00:00:02,0.25\n", "signal.csv")
        return read_inputs(demand, signal, START, site, scale, read_flags(**flags))

    return read


def test_the_demands_zone_leaves_the_prices_where_they_are(run, caplog):
    demand = column_text(wave(24), times=in_utc(HOURS))
    inputs = run(
        demand, prices=column_text(PRICES, "price (EUR/MWh)", HOURS), file_timezone=["UTC"]
    )
    assert_values(inputs.demand["heat_kw"].reindex(DAY), wave(24))
    assert_values(inputs.tariff.electricity.at(DAY), PRICES)
    assert "--file-timezone prices:UTC" in caplog.text


def test_a_role_gives_the_prices_their_own_zone(run):
    inputs = run(
        prices=column_text(PRICES, "price (EUR/MWh)", in_utc(HOURS)), file_timezone=["prices:UTC"]
    )
    assert_values(inputs.demand["heat_kw"].reindex(DAY), wave(24))
    assert_values(inputs.tariff.electricity.at(DAY), PRICES)


def test_a_zone_that_the_demand_has_no_use_for_still_reaches_the_prices(run):
    demand = lines_text("time,heat_kw", (f"{time.isoformat()},20" for time in HOURS))
    prices = column_text(PRICES, "price (EUR/MWh)", in_utc(HOURS))
    assert_values(
        run(demand, prices=prices, file_timezone=["UTC"]).tariff.electricity.at(DAY), PRICES
    )


def test_a_date_order_reaches_the_prices_only_if_they_need_it(run):
    for written, first in (("03/02/2024", "2024-02-03"), ("02/20/2024", "2024-02-20")):
        prices = lines_text("time,price (EUR/MWh)", (f"{written} {h:02}:00,50" for h in range(24)))
        tariff = run(prices=prices, date_order=["dmy"]).tariff
        assert str(tariff.electricity.per_mwh.index[0].date()) == first


def test_the_demands_time_column_is_not_sought_in_the_prices(run):
    prices = column_text(PRICES, "price (EUR/MWh)", HOURS).replace("timestamp", "from")
    assert_values(
        run(prices=prices, column=["timestamp=timestamp"]).tariff.electricity.at(DAY), PRICES
    )


@pytest.mark.parametrize(
    "columns",
    [
        ["price_per_mwh=SpotPriceEUR:EUR/MWh"],
        ["prices:price_per_mwh=5:EUR/MWh", "reserve-prices:price_per_mwh=FCR_N_PriceEUR:EUR/MW/h"],
    ],
)
def test_spot_and_reserve_files_each_get_their_own_column(run, columns):
    tariff = run(prices=danish("Spot", PRICES), pay=danish("FCR_N_", PAY), column=columns).tariff
    assert_values(tariff.electricity.at(DAY), PRICES)
    assert_values(tariff.reserve.at(DAY), PAY)


def test_a_where_goes_to_the_file_that_has_its_column(run):
    tariff = run(prices=danish("Spot", PRICES, ("DK1", "DK2")), where=["PriceArea=DK2"]).tariff
    assert_values(tariff.electricity.at(DAY), np.array(PRICES) + 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"column": ["price_per_mwh=Typo"]}, "no column 'Typo'"),
        ({"where": ["Typo=DK2"]}, "no column 'Typo'"),
        ({"sheet": ["reserve-prices:A"]}, "takes them only for demand, signal, prices"),
    ],
)
def test_a_flag_that_fits_no_file_is_refused(run, flags, message):
    with pytest.raises(InputError, match=message):
        run(prices=danish("Spot", PRICES), **flags)


def test_a_recording_of_another_grid_is_refused(run):
    signal = column_text([60.01, 59.99], "frequency (Hz)", moments("2024-02-20", 2, QUARTER))
    with pytest.raises(InputError, match=r"about 60\.0 Hz.*nominal_hz is 50"):
        run(signal=signal, product="fcr")


def test_a_signal_is_not_taken_for_a_deviation(run):
    with pytest.raises(InputError, match="is the grid frequency"):
        run(signal=column_text([0.1, -0.2, 0.3, 0.4, 0.5], "signal"), product="fcr")


def test_prices_in_another_currency_are_warned_of_once(run, caplog):
    inputs = run(prices=column_text(np.array(PRICES) * 11, "price (SEK/MWh)", HOURS))
    assert sum("SEK" in record.message for record in caplog.records) == 1
    assert sum("SEK" in note for note in inputs.check(inputs.day_start(1))) == 1


def test_a_demand_that_cannot_be_this_plants_is_refused_with_a_scale_that_fits(run, caplog):
    demand = column_text(np.array(wave(24)) * 1000, times=HOURS)
    with pytest.raises(InputError, match="--demand-scale") as refused:
        run(demand)
    inputs = run(demand, scale=float(str(refused.value).split()[-1]))
    assert 30 < inputs.demand["heat_kw"].max() < 46
    assert not caplog.records


@pytest.mark.parametrize("factor", [10, 0.001])
def test_an_unlikely_demand_is_warned_of(run, caplog, factor):
    run(scale=factor)
    assert "but the heat pump gives 45.18 kW" in caplog.text


def test_a_run_takes_a_defrosts_heat_from_the_minutes_after_it(run):
    values = [24, 24, -6, 4, 24, 24]
    inputs = run(column_text(values, times=moments("2024-02-20", 6, timedelta(minutes=5))))
    assert_values(inputs.demand["heat_kw"], [24, 24, 0, 0, 22, 24])


SITE_FILE = """
timezone = "Europe/Berlin"
[market]
electricity_prices = "spot.csv"
[reading.prices]
columns = { price_per_mwh = "SpotPriceEUR:EUR/MWh" }
where = { PriceArea = "DK2" }
"""


def test_the_site_files_options_reach_the_agents_and_inspect(save, inspect):
    spot = save(danish("Spot", PRICES, ("DK1", "DK2")), "spot.csv")
    site_file = save(SITE_FILE, "site.toml")
    live = LivePrices(Site.model_validate(json.loads(load_site(site_file).model_dump_json())))
    assert live.refresh(START) == ""
    assert_values(live.tariff.electricity.at(DAY), np.array(PRICES) + 1)
    assert_values(inspect(spot, "--site", site_file)["price_per_mwh"], np.array(PRICES) + 1)


def test_an_agent_says_where_a_suggested_flag_belongs(save):
    spot = save(danish("Spot", PRICES, ("DK1", "DK2")))
    live = LivePrices(change_site(SITE, {"market.electricity_prices": str(spot)}))
    assert "[reading.prices]" in live.refresh(START)


def test_a_misspelt_reading_key_is_refused_with_the_right_one(save):
    with pytest.raises(InputError, match=r"Did you mean reading\.prices\.columns"):
        load_site(save(SITE_FILE.replace("columns", "colums"), "site.toml"))


def test_a_runs_flags_reach_the_agents_and_an_assessment(save):
    spot = save(danish("Spot", PRICES, ("DK1", "DK2")))
    site = change_site(SITE, {"market.electricity_prices": str(spot)})
    flags = read_flags(column=["price_per_mwh=SpotPriceEUR:EUR/MWh"], where=["PriceArea=DK1"])
    options = share_out(site, flags, {})
    assert_values(read_tariff(with_price_options(site, options), START).electricity.at(DAY), PRICES)
    demand = pd.DataFrame({"heat_kw": 20.0, "outdoor_c": np.nan}, DAY)
    inputs = inputs_by_product(site, ["fcr"], demand, "", START, {"frequency": None}, options)
    assert_values(inputs["fcr"].tariff.electricity.at(DAY), PRICES)
    # The day that leads in is not billed, so the file need not cover it.
    inputs["fcr"].tariff.check(DAY - 24 * HOUR)
    with pytest.raises(InputError, match="has no price"):
        inputs["fcr"].tariff.check(DAY + 24 * HOUR)


def test_the_site_file_says_how_its_log_is_read(save):
    log = save(column_text(["9000,20,30,40"] * 2, "p,demand_kw,tank_1_c,tank_2_c"))
    own = {"columns": {"electric_kw": "p:W"}, "sensors_from": "bottom"}
    table = read_site_log(log, change_site(SITE, {"reading.log": own}), read_flags())
    assert_values(table.iloc[0], [9, 20, 40, 30])


def test_each_site_of_a_pool_has_its_own_reading_options(save):
    times = [time for time in moments("2024-02-20", 25, HOUR) for _ in "ab"]
    save(column_text(["a,20000", "b,30"] * 25, "Haus,q", times), "houses.csv")
    entries = (
        f'[[sites]]\nid = "{name}"\ndemand = "houses.csv"\n'
        f'reading = {{ where = {{ Haus = "{name}" }}, columns = {{ heat_kw = "q:{unit}" }} }}\n'
        for name, unit in (("a", "W"), ("b", "kW"))
    )
    sites = read_sites(read_pool_file(save("".join(entries), "pool.toml")), SITE, START, 1)
    assert [site.inputs.demand["heat_kw"].mean() for site in sites] == [20, 30]


def test_a_varied_pools_file_keeps_the_flags_that_its_demand_needs(save, tmp_path):
    path = save(column_text(np.array(wave(24 * 50)) * 1000, "q"))
    pool = varied_pool(2, [(path, SITE.zone)], SITE, START, 1, 0, read_flags(["heat_kw=q:W"]))
    write_pool_file(pool, tmp_path / "pool.toml")
    for site in read_sites(read_pool_file(tmp_path / "pool.toml"), SITE, START, 1):
        assert 30 < site.inputs.demand["heat_kw"].max() < 47


def test_hot_water_draws_have_options_of_their_own(run, save):
    site = change_site(SITE, {"hot_water.volume_l": 500, "hot_water.kwh_per_day": 20})
    path = save(column_text([0, 3000, 0], "q"))
    with pytest.raises(InputError, match="--column hot-water:heat_kw="):
        with_logged_draws(run(), site, path)
    others, own = split_off(read_flags(["hot-water:heat_kw=q:W"]), "hot-water", path)
    assert not others.given()
    assert_values(with_logged_draws(run(), site, path, own).hot_water_kw, [0, 3, 0])
