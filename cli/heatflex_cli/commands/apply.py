"""`heatflex apply`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import installed, options

Candidate = Annotated[
    Path | None,
    typer.Option(
        "--candidate", help="The new site file.", show_default="--site, or the verdict's own"
    ),
]
VerdictFile = Annotated[
    Path | None, typer.Option("--verdict", help="verdict.json from `validate`, or its folder.")
]
Force = Annotated[bool, typer.Option("--force", help="Do without a verdict. This is recorded.")]
Rollback = Annotated[bool, typer.Option("--rollback", help="Undo the last apply.")]


def apply(
    candidate: Candidate = None,
    verdict: VerdictFile = None,
    force: Force = False,
    rollback: Rollback = False,
    volttron_home: installed.HomeFolder = None,
    site_file: installed.SiteFile = None,
    timezone: options.Timezone = None,
    twin: options.TwinFile = None,
) -> None:
    """Change an installed site's settings without a restart, if `validate` accepted them."""
    if rollback and (candidate or verdict or force):
        raise InputError("--rollback takes no --candidate, --verdict or --force. Leave them out.")
    if not (rollback or verdict or force):
        raise InputError(
            "Give --verdict with what `heatflex validate` wrote for this candidate, or --force."
        )
    home = installed.open_home(volttron_home)
    if rollback:
        site_id = installed.installed_id(home, site_file)
        _report("Rolled back", installed.on_platform(home, "roll_back", site_id=site_id))
        return

    from heatflex.market.product import product_of
    from heatflex.site import load_site
    from heatflex.workflows.validate.verdict import require_accepted, settings_hash

    site = load_site(candidate or _other_candidate(verdict, site_file), timezone)
    product_of(site)
    current = home.settings(home.choose_site(site.id)).site
    if site == current:
        print("These settings are in force already. Nothing was changed.")
        return
    against = None
    if verdict and not force:
        for caution in require_accepted(verdict, site, current, twin).cautions:
            installed.say(f"warning: {caution}")
        against = settings_hash(current)
    changes = installed.on_platform(
        home, "apply", site=site.model_dump(mode="json"), judged_against=against
    )
    _report("Applied by force, which is recorded" if force else "Applied", changes)


def _other_candidate(verdict: Path | None, site_file: Path | None) -> Path:
    if site_file:
        return site_file
    if verdict is None:
        raise InputError("Give --candidate with the new site file.")
    return (verdict if verdict.is_dir() else verdict.parent) / "judged.toml"


def _report(what: str, changes: list[str]) -> None:
    print(f"{what}:")
    for change in changes:
        installed.show("", change, width=2)


def register(app: typer.Typer) -> None:
    app.command()(apply)
