"""The entry point: finds the commands, and turns bad input into one message and exit code 2."""

from __future__ import annotations

import pkgutil
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from heatflex.errors import InputError
from heatflex_cli import commands
from heatflex_cli.console import show_warnings

BAD_INPUT = 2

COMMAND_GROUPS = {
    "Describe a plant": ("init", "inspect", "calibrate"),
    "Try it on the twin": ("demo", "assess", "simulate", "up", "serve"),
    "Run it on VOLTTRON": ("doctor", "install", "status", "mode", "hand-back", "uninstall"),
    "Change its settings": ("validate", "apply"),
    "Many sites": ("pool", "pool-agent", "prequalify", "fleet", "dashboards"),
    "Study the method": ("bid", "backtest", "study"),
}
"""The headings of `--help`, in the order in which a new site meets them."""


class _GroupedCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        placed = [name for names in COMMAND_GROUPS.values() for name in names]
        return [name for name in dict.fromkeys([*placed, *self.commands]) if name in self.commands]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command: Any = super().get_command(ctx, cmd_name)
        for heading, names in COMMAND_GROUPS.items():
            if command and cmd_name in names:
                command.rich_help_panel = heading
        return command


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from heatflex_agents.runtime.version import HEATFLEX_VERSION

        print(f"heatflex {HEATFLEX_VERSION}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
]


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_GroupedCommands,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )

    @app.callback()
    def heatflex(version: Version = False) -> None:
        """Sell frequency reserves from a heat pump with a buffer tank."""

    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        with show_warnings():
            build_app()(arguments, prog_name="heatflex")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
