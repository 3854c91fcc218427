"""Groups of flags that reach a command as one finished object."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints

from heatflex_cli.options import (
    PolicyName,
    Prices,
    ProductName,
    ReplayPrices,
    ReserveDownPrices,
    ReservePrices,
    SiteFile,
    Timezone,
)
from heatflex_cli.reading import read_flags as read_flags

if TYPE_CHECKING:
    from heatflex.site import Site

Command = Callable[..., None]


def grouped(**builders: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by the flags of its builder.

    `@grouped(site=site_flags)` gives the command `--site` and `--timezone`, and hands it a `Site`.
    """

    def decorate(command: Command) -> Command:
        flags = {name: _flags(builder) for name, builder in builders.items()}

        @functools.wraps(command)
        def run(**values: Any) -> None:
            built = {
                name: builders[name](**{flag.name: values.pop(flag.name) for flag in group})
                for name, group in flags.items()
            }
            command(**values, **built)

        parameters = _flags(command, *builders) + [f for group in flags.values() for f in group]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        return run

    return decorate


def _flags(function: Callable[..., Any], *left_out: str) -> list[inspect.Parameter]:
    parameters = [
        p for p in inspect.signature(function).parameters.values() if p.name not in left_out
    ]
    # Only these hints are resolved: the others name types whose import is put off.
    holder = type("Hints", (), {"__annotations__": {p.name: p.annotation for p in parameters}})
    hints = get_type_hints(holder, inspect.unwrap(function).__globals__, {}, include_extras=True)
    return [p.replace(kind=p.KEYWORD_ONLY, annotation=hints[p.name]) for p in parameters]


def site_flags(site_file: SiteFile = None, timezone: Timezone = None) -> Site:
    from heatflex.site import load_site

    return load_site(site_file, timezone)


def site_and_policy_flags(
    site_file: SiteFile = None,
    timezone: Timezone = None,
    policy: PolicyName = None,
    product: ProductName = None,
    prices: Prices = None,
    reserve_prices: ReservePrices = None,
    replay_prices: ReplayPrices = False,
    reserve_down_prices: ReserveDownPrices = None,
) -> Site:
    from heatflex.market.product import product_of
    from heatflex.site import change_site

    site = site_flags(site_file, timezone)
    is_file = product is not None and product.lower().endswith(".toml")
    given = {
        "--policy": ("planner.policy", policy),
        "--product": (
            "market.product",
            str(Path(product).resolve()) if product and is_file else product,
        ),
        "--prices": ("market.electricity_prices", prices and str(prices.resolve())),
        "--reserve-prices": (
            "market.reserve_prices",
            reserve_prices and str(reserve_prices.resolve()),
        ),
        "--reserve-down-prices": (
            "market.reserve_down_prices",
            reserve_down_prices and str(reserve_down_prices.resolve()),
        ),
        "--replay-prices": ("market.replay_prices", replay_prices),
    }
    for flag, (key, value) in given.items():
        site = change_site(site, {key: value}, flag) if value else site
    product_of(site)  # A bad product is refused before any work is done.
    return site
