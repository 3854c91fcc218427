"""The day's bids of many sites, made side by side."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tomlkit

from heatflex.intervals import INTERVAL_S, intervals_between
from heatflex.market.calendar import Window
from heatflex.market.product import Product
from heatflex.messages import Forecast, Offer, PlantState, SignalStatistics
from heatflex.planning import Bidder
from heatflex.site import Site, change_site
from heatflex.study.spread import spread


class BidRequest(NamedTuple):
    """What a site knows at the closing time. None of it reaches the pool, only the offer does."""

    site: Site
    forecast: Forecast
    state: PlantState
    signal: SignalStatistics
    held: Offer | None


def plan_sites(
    requests: Sequence[BidRequest],
    window: Window,
    product: Product,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Offer]:
    """Each site's offer for `window`, by the quarter-hour whatever the product's block."""
    rules = product.model_dump(mode="json", exclude_none=True) | {"block_min": INTERVAL_S // 60}
    return spread(partial(_plan_site, tomlkit.dumps(rules), window), requests, workers, scheduler)


def _plan_site(rules: str, window: Window, request: BidRequest) -> Offer:
    # The rules travel with the job: a worker on another machine has none of the user's files.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "product.toml")
        path.write_text(rules, encoding="utf-8")
        site, forecast, state, signal, held = request
        bidder = Bidder(change_site(site, {"market.product": str(path)}))
        count = intervals_between(forecast.start, window.end)
        plan = bidder.bid(forecast, state, signal, count, held, window.start)
    return plan.as_offer().since(window.start)
