"""`heatflex status`."""

from __future__ import annotations

import json
from datetime import datetime, timedelta, tzinfo
from itertools import groupby
from statistics import fmean
from typing import TYPE_CHECKING, Any

import typer

from heatflex_cli import installed, options
from heatflex_cli.installed import show

if TYPE_CHECKING:
    from heatflex.market.product import Product

_QUARTER = timedelta(minutes=15)
_SPANS_SHOWN = 3


def status(
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    as_json: installed.AsJson = False,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Show an installed site's mode, health, today's offer and score."""
    from heatflex.market.product import product_of
    from heatflex.site import change_site

    home = installed.open_home(volttron_home)
    site = home.settings(installed.installed_id(home, site_file)).site
    zone = change_site(site, {"timezone": timezone or site.timezone}, "--timezone").zone
    told = installed.on_platform(home, "status", site_id=site.id)
    print(json.dumps(told, indent=2)) if as_json else print_status(told, zone, product_of(site))


def print_status(told: dict[str, Any], zone: tzinfo, product: Product) -> None:
    show("Site", f"{told['site']}, {_local(told['time'], zone):%Y-%m-%d %H:%M:%S %Z}")
    show("Mode", told["mode"] or "unknown, since the driver does not answer")
    thermostat = f"the plant's thermostat: {told['cause'] or 'there is no heartbeat'}"
    show("Control", "heatflex" if told["in_control"] else thermostat)
    show("Plant", _plant(told["values"]))
    show("Offer", _offer(told["offer"], zone))
    show("Score", _score(told["score"], zone, product))
    show("Withdrawal", product.withdrawal_cost)
    if change := told["last_change"]:
        when = f"{_local(change['time'], zone):%Y-%m-%d %H:%M}"
        show("Changed", f"{when} by {change['user']}, {change['action']}: {change['detail']}")
    print()
    for role, agent in told["agents"].items():
        notes = [f"note: {note}" for note in agent.get("notes", ())]
        for line, text in enumerate([*(agent["problems"] or ["ok"]), *notes]):
            show("" if line else role, text)


def _local(stamp: str, zone: tzinfo) -> datetime:
    return datetime.fromisoformat(stamp.replace("Z", "+00:00")).astimezone(zone)


def _plant(values: dict[str, float]) -> str:
    tank_c = [value for name, value in values.items() if name.startswith("tank_")]
    parts = [f"tank {fmean(tank_c):.1f} °C"] if tank_c else []
    shown = {"electric_kw": "power {:.1f} kW", "speed_pct": "speed {:.0f} %"}
    if "stages_running" in values:
        shown = {"electric_kw": shown["electric_kw"], "stages_running": "stage {:.0f}"}
    parts += [text.format(values[name]) for name, text in shown.items() if name in values]
    return ", ".join(parts) or "no readings"


def _offer(offer: dict[str, Any] | None, zone: tzinfo) -> str:
    if offer is None:
        return "none yet"
    reserve_kw, spans, first = offer["reserve_kw"], [], 0
    start = _local(offer["start"], zone).timestamp()
    for is_offered, run in groupby(kw > 0 for kw in reserve_kw):
        edges = first, (first := first + len(list(run)))
        times = (datetime.fromtimestamp(start + n * _QUARTER.seconds, zone) for n in edges)
        spans += ["-".join(f"{time:%H:%M}" for time in times)] if is_offered else []
    # The market's day may begin on the site's evening before.
    day = datetime.fromtimestamp(start + len(reserve_kw) * _QUARTER.seconds / 2, zone).date()
    listed = ", ".join(spans[:_SPANS_SHOWN]) + (", ..." if spans[_SPANS_SHOWN:] else "")
    caveat = "" if offer["binding"] else "; not binding, so nothing is sold"
    caveat = caveat if offer["awarded"] else "; not awarded yet"
    if not spans:
        return f"{day}: no reserve{caveat}"
    size = f"up to {max(reserve_kw):.1f} kW, {sum(reserve_kw) / 4:.1f} kWh"
    return f"{day}: {size} ({listed}){caveat}"


def _score(score: dict[str, Any] | None, zone: tzinfo, product: Product) -> str:
    if not product.is_scored:
        return f"none: {product.name} pays by delivery"
    if score is None:
        return "none yet"
    hour = f"{_local(score['start'], zone):%Y-%m-%d %H:%M}"
    # A score that version 0.1 stored has no rolling precision.
    rolling = score.get("rolling" if product.scoring == "composite" else "rolling_precision")
    return (
        f"{product.scoring} {score[product.scoring]:.2f} in the hour from {hour}"
        + ("" if rolling is None else f", rolling {rolling:.2f}")
        + f"; {product.qualifying_score:.2f} qualifies"
    )


def register(app: typer.Typer) -> None:
    app.command()(status)
