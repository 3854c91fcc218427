"""A site's price files as quarter-hourly prices."""

from __future__ import annotations

import logging
from typing import NamedTuple

import pandas as pd

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL
from heatflex.market.product import product_of
from heatflex.series import ReadOptions, resample
from heatflex.series.kinds.prices import price_reading
from heatflex.site import Site
from heatflex.site_files import options_for, price_paths, with_key_for_flags

log = logging.getLogger(__name__)


class Prices(NamedTuple):
    source: str
    per_mwh: pd.Series


def read_price_files(
    site: Site, options: ReadOptions | None
) -> tuple[dict[str, Prices], tuple[str, ...]]:
    """The prices of `electricity`, `reserve` and `skew` that the files give, and their warnings."""
    paths = price_paths(site)
    try:
        readings = {
            role: price_reading(path, site.zone, options_for(site, options, role, paths))
            for role, path in paths.items()
        }
    except InputError as error:
        raise (error if options else InputError(with_key_for_flags(str(error)))) from None
    warnings = [text for reading in readings.values() for text in reading.account.warnings]
    tables = {role: resample(reading.table, INTERVAL) for role, reading in readings.items()}
    found = {}
    if "prices" in tables:
        found["electricity"] = Prices(str(paths["prices"]), tables["prices"]["price_per_mwh"])
    if (reserve := tables.get("reserve-prices")) is None:
        return found, tuple(warnings)
    source = " and ".join(str(path) for role, path in paths.items() if role != "prices")
    down = tables.get("reserve-down-prices", reserve)
    if down is reserve and "up_per_mwh" not in reserve:
        return found | {"reserve": Prices(source, reserve["price_per_mwh"])}, tuple(warnings)
    up_per_mwh, down_per_mwh = reserve.get("up_per_mwh", reserve["price_per_mwh"]).align(
        down.get("down_per_mwh", down["price_per_mwh"]), join="inner"
    )
    if up_per_mwh.empty:
        raise InputError(f"{source}: have no time in common. Give both for the same days.")
    if (product := product_of(site)).shape == "symmetric":
        warnings.append(
            f"{source}: up and down have prices of their own, but {product.name} is symmetric, "
            "so it earns their mean."
        )
        log.warning(warnings[-1])
    found["reserve"] = Prices(source, (up_per_mwh + down_per_mwh) / 2)
    found["skew"] = Prices(source, down_per_mwh - up_per_mwh)
    return found, tuple(warnings)
