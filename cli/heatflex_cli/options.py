"""Options that several commands share."""

from __future__ import annotations

import tempfile
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Option

from heatflex.errors import InputError

SiteFile = Annotated[
    Path | None,
    Option("--site", help="The site file.", show_default="a new site, as `init` writes it"),
]
TwinFile = Annotated[
    Path | None,
    Option("--twin", help="A calibration's twin.json.", show_default="the site's nameplate"),
]
PlantName = Annotated[
    str,
    Option(
        "--plant",
        help="What stands in for the plant: builtin, energyplus or MODULE:FACTORY. With "
        "`simulate` also energyplus-apartments, which needs no --demand.",
    ),
]
Conditions = Annotated[
    list[str] | None,
    Option(
        "--condition",
        metavar="NAME",
        help="A field condition: slow-meter, slow-bus, slow-ramp, late-start, oil-return, "
        "fixed-flow, weather-error, field (all of these) or lockout. May be repeated.",
    ),
]
GridLimits = Annotated[
    list[str] | None,
    Option(
        "--grid-limit",
        metavar="[DATET]FROM-TO=KW",
        help="A limit from the grid operator, such as 17:00-19:00=4.2. May be repeated.",
    ),
]
LimitNotice = Annotated[
    float,
    Option("--limit-notice-h", min=0, max=48, help="How long before its start a limit is known."),
]
HotWaterFile = Annotated[
    Path | None,
    Option("--hot-water", help="Heat drawn from the site's cylinder.", show_default="synthetic"),
]
Timezone = Annotated[str | None, Option("--timezone", help="Overrides the site's time zone.")]
Out = Annotated[Path, Option("--out", help="Folder for the results.")]
Days = Annotated[int, Option("--days", min=1, max=731, help="Local days to play.")]
Seed = Annotated[int, Option("--seed", min=0, help="Seed of the sensor noise.")]
PolicyName = Annotated[
    str | None,
    Option(
        "--policy",
        help="How to bid and dispatch: adaptive, affine, open-loop or thermostat.",
        show_default="the site's",
    ),
]
ProductName = Annotated[
    str | None,
    Option(
        "--product",
        help="paper, pjm, fcr, afrr, fcr-n, fcr-d-up, fcr-d-down, or a file.",
        show_default="the site's",
    ),
]
Prices = Annotated[Path | None, Option("--prices", help="Electricity prices by interval.")]
ReservePrices = Annotated[Path | None, Option("--reserve-prices", help="Reserve pay by interval.")]
ReserveDownPrices = Annotated[
    Path | None,
    Option("--reserve-down-prices", help="Pay for consuming more, if it has a file of its own."),
]
ReplayPrices = Annotated[
    bool, Option("--replay-prices", help="Lay the price files' days over the run's days.")
]
Compare = Annotated[
    bool,
    Option(
        "--comparisons/--no-comparisons",
        help="Also play thermostats, and heatflex without reserves, to count the saving.",
    ),
]
Workers = Annotated[
    int | None, Option("--workers", min=1, help="Processes to use.", show_default="one a core")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to use instead.")
]
DemandScale = Annotated[float, Option("--demand-scale", help="Factor on the heat demand.")]

DEMAND = Option("--demand", help="Heat demand, with outdoor temperature if there is one.")
SIGNAL = Option(
    "--signal", help="Regulation signal, or grid frequency for FCR: a file or a folder."
)
SignalOrSynthetic = Annotated[
    Path | None, Option("--signal", help=SIGNAL.help, show_default="synthetic")
]
START = Option("--start", metavar="DATE", help="First local day, as YYYY-MM-DD.")


def parse_start(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--start {text!r} is no date. Write it as YYYY-MM-DD.") from None


def prepare_out(folder: Path) -> Path:
    """Make the results folder before the work starts, so that none is lost for want of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Choose another folder."
        ) from None
    return folder
