"""Up and down, each at its own price: from the files to the plan and the bill."""

from datetime import date, datetime, timezone

import numpy as np
import pandas as pd
import pytest

from heatflex.accounting.bill import settle
from heatflex.market.tariff import read_tariff
from heatflex.messages import Forecast, PlantState
from heatflex.planning.controllers import Bidder
from heatflex.site import Site, change_site
from heatflex_agents.roles.prices import LivePrices

DAY = date(2024, 2, 20)
MIDNIGHT = datetime(2024, 2, 20, tzinfo=timezone.utc)


def selling(folder, up, down, policy="adaptive"):
    changes = {"market.product": "afrr", "planner.policy": policy}
    for key, price in (("reserve_prices", up), ("reserve_down_prices", down)):
        hours = pd.date_range("2024-02-18", periods=96, freq="h", tz="UTC", name="timestamp")
        pd.DataFrame({"price_per_mwh": price}, hours).to_csv(folder / f"{key}.csv")
        changes[f"market.{key}"] = str(folder / f"{key}.csv")
    return change_site(Site(), changes)


@pytest.mark.parametrize("policy", ["affine", "adaptive"])
@pytest.mark.parametrize(("up", "down"), [(200, 2), (2, 200)])
def test_a_bid_leans_to_the_direction_that_pays(tmp_path, policy, up, down):
    site = selling(tmp_path, up, down, policy)
    start = MIDNIGHT.replace(hour=3)  # A block's start on the market's clock.
    forecast = read_tariff(site, DAY).priced(site, Forecast(start=start, heat_kw=[37.0] * 16))
    state = PlantState(time=start, tank_c=33, cop=3.53, running=True)
    plan = Bidder(site).bid(forecast, state, intervals=16)
    reserve_kw, skew_kw = np.sum(plan.reserve_kw), np.sum(plan.skew_kw)
    assert reserve_kw > 0
    assert np.sign(down - up) * skew_kw > 0.4 * reserve_kw


def test_the_bill_pays_each_direction_its_own_price(tmp_path):
    site = selling(tmp_path, up=40, down=8)
    columns = {
        "offered_kw": [1.0, 1, 1, 1, 0], "skew_kw": [0.0, -1, 1, -1, 0],
        "delivered_kw": [1.0, 1, 1, 0, 0], "electric_kw": 10.0,
    }  # fmt: skip
    intervals = pd.DataFrame(columns, pd.date_range(MIDNIGHT, periods=5, freq="15min"))
    money = settle(site, read_tariff(site, DAY), intervals, pd.DataFrame()) * 4000
    np.testing.assert_allclose(money["reserve_pay"], [40 + 8, 2 * 40, 2 * 8, 0, 0])
    np.testing.assert_allclose(money["penalty"], [0, 0, 0, 2 * 40, 0])


def test_the_agents_forecast_carries_both_prices(tmp_path):
    site = selling(tmp_path, up=40, down=8)
    live = LivePrices(site)
    assert live.refresh(DAY) == ""
    sent = live.tariff.priced(site, Forecast(start=MIDNIGHT, heat_kw=[30.0]), MIDNIGHT)
    heard = Forecast.model_validate_json(sent.model_dump_json())
    assert (*heard.reserve_per_mwh, *heard.skew_per_mwh) == pytest.approx((24, -32))
    assert heard.cleared_skew_per_mwh == -32
