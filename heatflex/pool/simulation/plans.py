"""The day's bids of many sites, made side by side."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tomlkit

from heatflex.intervals import intervals_between
from heatflex.market.calendar import Window
from heatflex.market.product import Product
from heatflex.messages import Call, Forecast, Offer, PlantState, SignalStatistics
from heatflex.parallel import map_parallel
from heatflex.planning import Bidder
from heatflex.site import Site, change_site


class BidRequest(NamedTuple):
    """What a site knows at the closing time. None of it reaches the pool, only the offer does."""

    site: Site
    forecast: Forecast
    state: PlantState
    signal: SignalStatistics
    held: Offer | None


def plan_site(request: BidRequest, window: Window, call: Call) -> Offer:
    """By the quarter-hour, whatever the product's block."""
    site, forecast, state, signal, held = request
    bidder = Bidder(change_site(site, {"market.pooled": True}))
    count = intervals_between(forecast.start, window.end)
    plan = bidder.bid(forecast, state, signal, count, held, window.start, call)
    return plan.as_offer().since(window.start)


def plan_on_cluster(
    requests: Sequence[BidRequest], window: Window, call: Call, product: Product, scheduler: str
) -> list[Offer]:
    """`plan_site` for each, on a Dask `scheduler`."""
    rules = tomlkit.dumps(product.model_dump(mode="json", exclude_none=True))
    return map_parallel(
        partial(_plan_elsewhere, rules, window, call), requests, scheduler=scheduler
    )


def _plan_elsewhere(rules: str, window: Window, call: Call, request: BidRequest) -> Offer:
    # The rules travel with the job: a worker on another machine has none of the user's files.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "product.toml")
        path.write_text(rules, encoding="utf-8")
        site = change_site(request.site, {"market.product": str(path)})
        return plan_site(request._replace(site=site), window, call)
