"""`heatflex init`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import grouped, site_and_policy_flags

if TYPE_CHECKING:
    from heatflex.site import Site


@grouped(site=site_and_policy_flags)
def init(
    site: Site,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where site.toml goes.")],
    twin: options.TwinFile = None,
) -> None:
    """Write a commented site file. With --twin, its nameplate is the calibrated plant's."""
    from heatflex.site.template import commented_site

    if twin:
        from heatflex.site import change_site
        from heatflex.twin import load_plant

        plant = load_plant(site, twin)
        fitted = {"heat_pump.cop": plant.cop, "tank.volume_l": plant.volume_l}
        site = change_site(site, fitted | {"tank.loss_w_per_k": plant.loss_w_per_k}, str(twin))

    path = options.prepare_out(folder) / "site.toml"
    if path.exists():
        raise InputError(f"{path}: exists already, and is left as it is. Choose another folder.")
    path.write_text(commented_site(site), encoding="utf-8")
    print(path)


def register(app: typer.Typer) -> None:
    app.command()(init)
