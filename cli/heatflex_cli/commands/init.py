"""`heatflex init`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import grouped, site_and_policy_flags

if TYPE_CHECKING:
    from heatflex.site import Site


def _sheet(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Data sheet", show_default=False, **more)


def data_sheet_flags(
    model: Annotated[
        str | None, _sheet("Words of a model's name, to look it up in hplib's Keymark data.")
    ] = None,
    source: Annotated[str | None, _sheet("air, or ground (also for brine and water).")] = None,
    duty: Annotated[str | None, _sheet("heating, cooling (a chiller) or reversible.")] = None,
    min_kw: Annotated[float | None, _sheet("Lowest electric power while it runs.")] = None,
    max_kw: Annotated[float | None, _sheet("Highest electric power.")] = None,
    stages_kw: Annotated[
        str | None, _sheet("Fixed speed: electric power with 1, 2, ... compressors, as in 6,12.")
    ] = None,
    command: Annotated[
        str | None, _sheet("What the unit takes: speed, power, power_limit, stages or sg_ready.")
    ] = None,
    cop: Annotated[float | None, _sheet("COP at the tank's temperature; air at 7 °C.")] = None,
    rating: Annotated[
        list[str] | None,
        _sheet(
            "A column of the sheet's table: heat in kW and COP, as in A7/W35:9.5:4.8. "
            "May be repeated.",
            metavar="POINT:KW:COP",
        ),
    ] = None,
    min_speed_pct: Annotated[float | None, _sheet("Lowest speed set point.")] = None,
    max_speed_pct: Annotated[float | None, _sheet("Highest speed set point.")] = None,
    cutout_c: Annotated[float | None, _sheet("Hottest outlet; a chiller's coldest.")] = None,
    tank_l: Annotated[float | None, _sheet("The buffer tank's volume.")] = None,
    min_c: Annotated[float | None, _sheet("Lowest mean tank temperature.")] = None,
    max_c: Annotated[float | None, _sheet("Highest mean tank temperature.")] = None,
    sensors: Annotated[int | None, _sheet("Temperature sensors in the tank.")] = None,
    heat_loss_kw_per_k: Annotated[
        float | None, _sheet("The building's heat loss. With it, heat is stored in the building.")
    ] = None,
    backup_kw: Annotated[
        float | None, _sheet("Heat output of a boiler or electric heater.")
    ] = None,
    backup_efficiency: Annotated[float | None, _sheet("Its efficiency, such as 0.9.")] = None,
    fuel_per_mwh: Annotated[float | None, _sheet("A boiler's price of fuel.")] = None,
) -> dict[str, Any]:
    """The site keys that the flags give. A figure outranks the model's."""
    from heatflex.site.data_sheet import rating_keys, stages_of
    from heatflex.site.keymark import LOWEST_SHARE, keymark_keys

    keys: dict[str, Any] = {}
    if model is not None:
        if (duty or "").lower() == "cooling":
            raise InputError("--model: hplib's figures are for heating. Give the data sheet's.")
        name, keys = keymark_keys(model)
        assumed = f" Its lowest power is assumed to be {LOWEST_SHARE:.0%} of the highest."
        is_assumed = min_kw is None and "heat_pump.min_kw" in keys
        print(f"Found {name}.{assumed * is_assumed}", file=sys.stderr)
    given = {
        "heat_pump.source": source,
        "heat_pump.duty": duty,
        "heat_pump.min_kw": min_kw,
        "heat_pump.max_kw": max_kw,
        "heat_pump.stages_kw": None if stages_kw is None else stages_of(stages_kw),
        "heat_pump.command": command,
        "heat_pump.cop": cop,
        "heat_pump.min_speed_pct": min_speed_pct,
        "heat_pump.max_speed_pct": max_speed_pct,
        "heat_pump.cutout_c": cutout_c,
        "tank.volume_l": tank_l,
        "tank.min_c": min_c,
        "tank.max_c": max_c,
        "tank.sensors": sensors,
        "backup.heat_kw": backup_kw,
        "backup.efficiency": backup_efficiency,
        "backup.fuel_per_mwh": fuel_per_mwh,
        "building.heat_loss_kw_per_k": heat_loss_kw_per_k,
    }
    return keys | rating_keys(rating or ()) | {k: v for k, v in given.items() if v is not None}


@grouped(site=site_and_policy_flags, sheet=data_sheet_flags)
def init(
    site: Site,
    sheet: dict[str, Any],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where site.toml goes.")],
    site_id: Annotated[str | None, typer.Option("--id", help="A name for the site.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Write every key.")] = False,
    twin: options.TwinFile = None,
) -> None:
    """Write a site file from a data sheet.

    On a terminal it asks for the figures, unless flags, --site or --twin describe the plant.
    """
    from heatflex.site import change_site
    from heatflex.site.data_sheet import described_site
    from heatflex.site.template import commented_site, short_site

    path = folder / "site.toml"
    if path.exists():
        raise InputError(f"{path}: exists already, and is left as it is. Choose another folder.")
    if site_id is not None:
        site = change_site(site, {"id": site_id}, "--id")
    is_described = sheet or twin or {"heat_pump", "tank"} & site.model_fields_set
    if not is_described and _on_a_terminal():
        from heatflex_cli.questions import ask_for_site

        site = ask_for_site(site)
    elif sheet:
        site = described_site(site, sheet, "the data sheet")
    if twin:
        from heatflex.twin import load_plant

        plant = load_plant(site, twin)
        fitted = {"heat_pump.cop": plant.cop, "tank.volume_l": plant.volume_l}
        site = change_site(site, fitted | {"tank.loss_w_per_k": plant.loss_w_per_k}, str(twin))

    options.prepare_out(folder)
    path.write_text(commented_site(site) if full else short_site(site), encoding="utf-8")
    print(_in_a_sentence(site), file=sys.stderr)
    print(path)


def _on_a_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))


def _in_a_sentence(site: Site) -> str:
    from heatflex.market.suitability import what_it_is_good_for

    pump = site.heat_pump
    made_kw = dict.fromkeys(f"{pump.cop * kw:,.1f}" for kw in (pump.min_kw, pump.max_kw))
    reserve = f", and can offer a reserve of up to {site.reserve.max_kw:g} kW"
    return (
        f"This plant makes {' to '.join(made_kw)} kW of {'cooling' if site.cools else 'heat'} at "
        f"a COP of {pump.cop:.2f}{reserve * pump.follows_signals}. {what_it_is_good_for(site)}"
    )


def register(app: typer.Typer) -> None:
    app.command()(init)
