"""Prices: what they are for, in which currency, and whether a market could pay them."""

from __future__ import annotations

import re

import numpy as np

from heatflex.series.account import Account, shell_word
from heatflex.series.columns.matching import Match
from heatflex.series.files.layout import Column
from heatflex.series.notation.currencies import PER_EURO, parse_money
from heatflex.series.notation.numbers import parse_number
from heatflex.series.notation.timestamps import HOUR_MS
from heatflex.series.notation.units import Unit, parse_unit

_RESERVE = re.compile(r"\b(fcr|[am] ?frr|ffr|reserves?|regulation|containment|capacity)\b")
_WHOLESALE = re.compile(r"spot|day ahead|\blb?mp\b")
# Medians in euros a MWh. Europe's dearest month had about 500; no market's cap is above 15,000.
_UNUSUAL, _SUSPECT, _IMPOSSIBLE = 1_000, 3_000, 20_000
_LEAST_PEAK = 1.0
_FEWEST_PRICES = 12
"""Fewer can all lie in one spike."""


def currencies_of(column: Column, unit: Unit | None = None) -> tuple[str, ...]:
    """By the unit, or by a word of the header, as in `SpotPriceEUR`."""
    units = [own for own in (unit, *column.units) if own and own.currencies]
    named = tuple(
        word for word in f"{column.name} {column.above}".upper().split() if word in PER_EURO
    )
    return units[0].currencies if units else named


def market_unit(column: Column) -> Unit | None:
    """Per MWh, for a market's price without a unit whose size leaves no doubt."""
    sizes = [abs(number.value) for cell in column.sample[:500] if (number := parse_number(cell))]
    currency = (*currencies_of(column), "")[0]
    is_market = _RESERVE.search(column.name) or (currency and _WHOLESALE.search(column.name))
    if not is_market or not sizes or max(sizes) < 2 * PER_EURO.get(currency, 1):
        return None
    return parse_unit(f"{currency or 'currency'}/MWh")


def per_hour(
    prices: np.ndarray,
    lengths_ms: np.ndarray,
    match: Match,
    unit: Unit,
    has_blocks: bool,
    account: Account,
) -> np.ndarray:
    """A price for one MW over a whole block, divided by the block's hours."""
    stated = next((own for own in match.column.units if own.dimension == "price"), unit)
    # A MWh says nothing on how long the MW is held, so the header still does.
    basis = unit.per_mw_for or stated.per_mw_for
    if basis not in ("block", "unstated") or (lengths_ms == HOUR_MS).all():
        return prices
    money = re.split(r"/|\bper\b", unit.symbol.strip("(["))[0].strip() or "currency"
    size = "kW" if re.search("(?i)kw", unit.symbol) else "MW"
    hourly, whole = (f"{match.flag}:{shell_word(f'{money}/{size}/{t}')}" for t in ("h", "block"))
    if basis == "unstated" and np.median(lengths_ms) < HOUR_MS:
        raise account.error(
            f"column {match.column} is per MW, but does not say for how long. Give {hourly} "
            f"or, if it is for each row's own interval, {whole}"
        )
    account.note(match.quantity.name, "for each block as a whole: divided by its hours")
    if not unit.per_mw_for or (basis == "unstated" and not has_blocks):
        account.warn(
            f"column {match.column} is per MW for a whole block, so it is divided by the block's "
            f"hours. If it is per hour after all, give {hourly}"
        )
    return prices / (lengths_ms / HOUR_MS)


def check_prices(
    per_mwh: np.ndarray, match: Match, unit: Unit, site_currency: str | None, account: Account
) -> None:
    currencies = currencies_of(match.column, unit)
    money = parse_money(site_currency or "")
    own = money.codes if money else ()
    if currencies and own and not {*currencies} & {*own}:
        theirs = currencies[0] if len(currencies) == 1 else unit.symbol
        account.warn(
            f"the prices are in {theirs}, but market.currency is {site_currency}, and "
            "nothing is converted. Set market.currency, and the site's other prices with it."
        )
    sizes = np.abs(per_mwh[~np.isnan(per_mwh)])
    if not sizes.any():
        return
    likeliest = [code for code in own if code in currencies] or [*currencies, *own, "EUR"]
    per_euro = PER_EURO[likeliest[0]]
    usual = float(np.median(sizes))
    cure = f"Check the unit, and give the right one with {match.flag}:UNIT"
    what = f"column {match.column} in {unit.symbol} makes the usual price {usual:,.6g} per MWh"
    is_converted = unit.scale > 1 and not match.unit
    if (
        usual > per_euro * (_SUSPECT if is_converted else _IMPOSSIBLE)
        and len(sizes) >= _FEWEST_PRICES
    ):
        raise account.error(f"{what}, which no market pays. {cure}")
    if usual > per_euro * _UNUSUAL:
        account.warn(f"{what}, far more than markets pay. {cure}")
    elif sizes.max() < per_euro * _LEAST_PEAK:
        account.warn(f"{what}, far less than markets pay. {cure}")
