"""`heatflex inspect`: says how a file is read."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from heatflex.errors import InputError
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.options import TwinFile
from heatflex_cli.reading import read_flags

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site


def register(app: Typer) -> None:
    app.command()(inspect)


@grouped(site=site_flags, reading=read_flags)
def inspect(
    file: Annotated[Path, Argument(help="A CSV file or workbook, or a folder of signal files.")],
    csv: Annotated[bool, Option("--csv", help="Print the clean table instead.")] = False,
    twin: TwinFile = None,
    *,
    site: Site,
    reading: ReadOptions,
) -> None:
    """Say how a file of demand, weather, prices, a signal or a plant log is read."""
    from heatflex.series.clean_csv import write_clean_csv
    from heatflex.series.kinds.detection import read_any
    from heatflex.series.kinds.signal import signal_files

    from dataclasses import replace

    reading = replace(reading, currency=site.market.currency)
    if csv and file.is_dir():
        raise InputError(f"{file}: --csv prints one file, and this is a folder. Name a file in it.")
    try:
        for path in signal_files(file):
            result = read_any(path, site.zone, reading)
            if csv:
                write_clean_csv(result.table, sys.stdout)
            else:
                _print_safely(f"{path}\n{result.account}\n")
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_safely(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
