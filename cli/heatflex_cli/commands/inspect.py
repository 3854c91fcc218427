"""`heatflex inspect`: says how a file is read."""

from __future__ import annotations

import logging
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from heatflex.errors import InputError
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.options import TwinFile
from heatflex_cli.reading import read_flags

if TYPE_CHECKING:
    from heatflex.series import Reading, ReadOptions
    from heatflex.site import Site


def register(app: Typer) -> None:
    app.command()(inspect)


@grouped(site=site_flags, reading=read_flags)
def inspect(
    file: Annotated[Path, Argument(help="A CSV file or workbook, or a folder of them.")],
    csv: Annotated[bool, Option("--csv", help="Print the clean table instead.")] = False,
    twin: TwinFile = None,
    *,
    site: Site,
    reading: ReadOptions,
) -> None:
    """Say how a file of demand, weather, prices, a signal or a plant log is read."""
    from heatflex.series.clean_csv import write_clean_csv
    from heatflex.series.kinds.detection import files_to_read, read_any

    reading = _options(file, site, reading)
    paths = files_to_read(file, site.zone, reading)
    if csv and len(paths) > 1:
        raise InputError(f"{file}: --csv prints one file, and this is a folder. Name a file in it.")
    try:
        for path in paths:
            result = read_any(path, site.zone, reading)
            _hold_against_plant(result, site, path)
            if csv:
                write_clean_csv(result.table, sys.stdout)
            else:
                _print_safely(f"{path}\n{result.account}\n")
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _options(file: Path, site: Site, reading: ReadOptions) -> ReadOptions:
    """A role before a flag, or the site file's naming this file, brings the site's options in."""
    from heatflex.market.product import product_of
    from heatflex.site_files import price_paths, stored_options

    named = {**price_paths(site), "weather": Path(site.forecast.weather_file or os.devnull)}
    roles = [*reading.files] or [r for r, path in named.items() if path.resolve() == file.resolve()]
    if len(reading.files) > 1:
        raise InputError(f"inspect reads one file, and the flags are for {' and '.join(roles)}.")
    own = replace(stored_options(site, roles[0] if roles else ""), role="")
    for more in (replace(reading, files={}), *reading.files.values()):
        own = own.overlaid(more)
    return replace(own, nominal_hz=product_of(site).nominal_hz)


def _hold_against_plant(reading: Reading, site: Site, path: Path) -> None:
    """Only a warning, and only of the impossible: a file may be inspected without its site."""
    from heatflex.site_files import demand_misfit

    if "heat_kw" in reading.table and "electric_kw" not in reading.table:
        misfit = demand_misfit(reading.table["heat_kw"], site, path)
        if misfit and misfit.is_impossible:
            logging.getLogger(__name__).warning(misfit.message)


def _print_safely(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
