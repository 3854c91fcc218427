"""`heatflex install`."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex_cli import installed, options
from heatflex_cli.groups import grouped, read_flags

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site

PastDemand = Annotated[
    Path | None, typer.Option("--demand", help="Past heat demand, for the forecast to learn from.")
]
Kit = Annotated[
    Path | None,
    typer.Option("--out", help="Install nothing; write the wheel and config for vctl here."),
]


@grouped(reading=read_flags)
def install(
    reading: ReadOptions,
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
    demand: PastDemand = None,
    out: Kit = None,
) -> None:
    """Put the agents on a running VOLTTRON in shadow mode, or upgrade or repair them."""
    from heatflex.market.product import product_of
    from heatflex.site.file import as_installed
    from heatflex.site_files import require_roles

    home = installed.open_home(volttron_home)
    site = installed.given_or_installed(home, site_file, timezone)
    if site_file and not out and site.id in home.site_ids():
        site = as_installed(site, home.settings(site.id).site)
    product_of(site)
    require_roles(reading, ["demand"])  # The agents read prices as the site file says.
    calibration = _calibration(site, twin) if twin else None
    history_csv = _clean_csv(site, demand, reading) if demand else None
    if out:
        _write_kit(
            options.prepare_out(out), site, home.state_folder(site.id), calibration, history_csv
        )
        return
    done = installed.on_platform(
        home,
        "install",
        site=site.model_dump(mode="json"),
        state_folder=str(home.state_folder(site.id)),
        calibration=calibration,
        history_csv=history_csv,
    )
    if done["is_new"]:
        print(f"{site.id} is installed in shadow mode: it plans and reports, and never writes.")
        print("Watch it with `heatflex status`; `heatflex mode active` gives it the plant.")
    else:
        print(f"{site.id} is up to date." + ("" if done["changed"] else " Nothing was changed."))


def _write_kit(
    folder: Path,
    site: Site,
    state_folder: Path,
    calibration: dict[str, object] | None,
    history_csv: str | None,
) -> None:
    from heatflex_agents.platform.wheel import write_launcher_wheel
    from heatflex_agents.runtime.settings import Settings

    history_file = None
    if history_csv:
        history_file = folder.absolute() / "history.csv"
        history_file.write_text(history_csv, "utf-8")
    settings = Settings(
        site=site, state_folder=state_folder, calibration=calibration, history_file=history_file
    )
    (folder / "config.json").write_text(settings.model_dump_json(), "utf-8")
    print(write_launcher_wheel(folder), folder / "config.json", sep="\n")


def _calibration(site: Site, twin: Path) -> dict[str, object]:
    from heatflex.twin.file import load_plant, read_twin_file

    stored = read_twin_file(twin)
    load_plant(site.in_duty(stored.duty or "heating"), twin)
    return stored.model_dump(mode="json")


def _clean_csv(site: Site, demand: Path, reading: ReadOptions) -> str:
    from heatflex.series.clean_csv import write_clean_csv
    from heatflex.site_files import read_history

    text = io.StringIO()
    write_clean_csv(read_history(demand, site, reading), text)
    return text.getvalue()


def register(app: typer.Typer) -> None:
    app.command()(install)
