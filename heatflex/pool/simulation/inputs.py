"""The signal and the prices of a pool or an assessment, where the demand comes from elsewhere."""

from __future__ import annotations

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.intervals import INTERVAL, day_start
from heatflex.market.product import Product, product_of
from heatflex.market.tariff import read_tariff
from heatflex.pool.offers import Array
from heatflex.series import ReadOptions, read_frequency, read_signal
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.synthetic import synthetic_signal_for
from heatflex.site import Site

_SYNTHETIC_DAYS = 7


def signal_days(
    product: Product, path: Path | None, site: Site, seed: int, options: ReadOptions
) -> Array:
    """With the inside sign, from a file of the product's kind; synthetic without one."""
    if path is None:
        return synthetic_signal_for(product, np.random.default_rng(seed), _SYNTHETIC_DAYS)
    read = read_frequency if product.signal == "frequency" else read_signal
    return product.inside_signal(read(path, site.zone, options))


def synthetic_note(product: Product) -> str:
    kind = "grid frequency" if product.signal == "frequency" else "operator's signal"
    return f"The {kind} for {product.name} is synthetic, since none was given."


def pool_inputs(
    common: Site, signal: Path | None, start: date, days: int, seed: int, options: ReadOptions
) -> tuple[Inputs, list[str]]:
    """The pool's own inputs, and what a reader has to know about them. A pool needs no heat."""
    product, zone = product_of(common), common.zone
    first, end = (day_start(start + timedelta(days=day), zone) for day in (0, days))
    index = pd.date_range(first, end, freq=INTERVAL).tz_convert(zone)
    inputs = Inputs(
        demand=pd.DataFrame({"heat_kw": 0.0, "outdoor_c": np.nan}, index),
        signal_days=signal_days(product, signal, common, seed, options),
        start=start,
        zone=zone,
        synthetic=signal is None,
        tariff=read_tariff(common, start, options),
    )
    return inputs, [*inputs.check(end), *([] if signal else [synthetic_note(product)])]
