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
from heatflex.series import ReadOptions
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.synthetic_signal import STAND_IN_DAYS, synthetic_signal_for
from heatflex.site import Site
from heatflex.site_files import read_signal_days


def signal_days(
    product: Product,
    path: Path | None,
    site: Site,
    seed: int,
    options: ReadOptions,
    role: str = "signal",
) -> Array:
    """With the inside sign, from a file of the product's kind; synthetic without one."""
    if path is None:
        return synthetic_signal_for(product, np.random.default_rng(seed), STAND_IN_DAYS)
    nominal_hz = product.nominal_hz if product.signal == "frequency" else None
    return product.inside_signal(read_signal_days(path, site, options, nominal_hz, role))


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
