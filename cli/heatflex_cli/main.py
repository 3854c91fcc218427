"""The entry point: finds the commands, and turns bad input into one message and exit code 2."""

from __future__ import annotations

import pkgutil
import sys
from importlib import import_module

import typer

from heatflex.errors import InputError
from heatflex_cli import commands
from heatflex_cli.console import show_warnings

BAD_INPUT = 2


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def heatflex() -> None:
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
