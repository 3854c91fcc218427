"""What an assessment is played on, and what it takes for granted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL, day_start
from heatflex.market.product import flat_reserve_per_mwh, pay_note, product_of
from heatflex.market.tariff import PriceFile, Tariff, read_tariff
from heatflex.pool.simulation.inputs import signal_days, synthetic_note
from heatflex.series import ReadOptions
from heatflex.simulation.inputs import Inputs, weather_note
from heatflex.site import Site
from heatflex.site.cooling import Duty
from heatflex.site_files import check_demand, read_heat_demand
from heatflex.workflows.assess_cases import with_product


def scaled_demand(
    path: Path, site: Site, scale: float, options: ReadOptions, duty: Duty = "heating"
) -> pd.DataFrame:
    if not 0 < scale < np.inf:
        raise InputError(f"--demand-scale {scale:g}: give a factor above 0.")
    table = read_heat_demand(path, site, options, duty=duty)
    check_demand(table["heat_kw"] * scale, site.in_duty(duty), path, scale)
    return table.assign(heat_kw=table["heat_kw"] * scale)


def inputs_by_product(
    site: Site,
    products: Sequence[str],
    demand: pd.DataFrame,
    source: str,
    start: date,
    signal_files: Mapping[str, Path | None],
    options: ReadOptions,
) -> dict[str, Inputs]:
    """`signal_files` has a file, or None, for each kind of `Product.signal`."""
    inputs = {}
    for name in products:
        selling = with_product(site, name)
        product = product_of(selling)
        path = signal_files[product.signal]
        role = "frequency" if product.signal == "frequency" else "signal"
        days = signal_days(product, path, site, 0, options, role)
        tariff = _with_lead_in(read_tariff(selling, start, options), selling, start)
        inputs[name] = Inputs(demand, days, start, site.zone, source, path is None, tariff)
    return inputs


def _with_lead_in(tariff: Tariff, site: Site, start: date) -> Tariff:
    """The day before the season is played but not billed, so flat prices do where files lack it."""
    first, end = (day_start(day, site.zone) for day in (start - timedelta(days=1), start))
    index = pd.date_range(first, end, freq=INTERVAL, inclusive="left").tz_convert(site.zone)

    def filled(file: PriceFile | None, flat_per_mwh: float) -> PriceFile | None:
        if file is None or file.replay_from is not None:
            return file
        return replace(file, per_mwh=file.per_mwh.combine_first(pd.Series(flat_per_mwh, index)))

    market = site.market
    return replace(
        tariff,
        electricity=filled(
            tariff.electricity, market.electricity_per_mwh - market.surcharge_per_mwh
        ),
        reserve=filled(tariff.reserve, flat_reserve_per_mwh(site)),
    )


def assumptions(site: Site, inputs: Mapping[str, Inputs]) -> list[str]:
    pump, market = site.heat_pump, site.market
    notes = [
        f"The plant is simulated: {pump.min_kw:.3g} to {pump.max_kw:.3g} kW electric, "
        f"COP {pump.cop:g}, a tank of {site.tank.min_c:g} to {site.tank.max_c:g} °C, "
        f"policy {site.planner.policy}.",
        "Every offer is taken in full. A pool's margin and fee, and the cost of a tank or of "
        "any equipment, are not deducted.",
    ]
    if not market.electricity_prices:
        notes.append(
            f"Electricity costs a flat {market.electricity_per_mwh:g} {market.currency} per MWh. "
            "Give --prices for a tariff that varies."
        )
    if (backup := site.backup).heat_kw:
        fuel = "" if backup.is_electric else f", on fuel at {backup.fuel_per_mwh:g} per MWh"
        notes.append(f"The {backup.name} gives up to {backup.heat_kw:g} kW{fuel}.")
    if market.peak_charge_per_kw:
        notes.append("The peak charge follows the simulated days' peaks, not the month's.")
    for name, own in inputs.items():
        selling = with_product(site, name)
        notes += pay_note(selling) + (
            [synthetic_note(product_of(selling))] if own.synthetic else []
        )
    return notes + weather_note(*inputs.values())
