"""`heatflex calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.console import progress
from heatflex_cli.groups import grouped, site_flags
from heatflex_cli.influx import ReadFrom, history_or_files
from heatflex_cli.reading import read_flags

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.site import Site

Log = Annotated[
    Path | None,
    typer.Option(
        "--log",
        help="The plant's log: timestamp, electric_kw, demand_kw or heat_kw, tank_1_c to tank_N_c "
        "from the top; optionally backup_kw, speed_pct, source_c, outdoor_c.",
    ),
]


@grouped(site=site_flags, reading=read_flags)
def calibrate(
    site: Site,
    reading: ReadOptions,
    out: options.Out,
    log: Log = None,
    influx: ReadFrom = None,
    start: Annotated[str | None, options.START] = None,
    days: Annotated[int, typer.Option("--days", min=1, help="Days to take from --influx.")] = 7,
    twin: options.TwinFile = None,
) -> None:
    """Fit the twin to a plant log; write twin.json and report.html.

    With --twin, also say how the COP has changed since that calibration.
    """
    from heatflex.report.calibration import cop_conditions, write_calibration_report
    from heatflex.site_files import read_site_log
    from heatflex.twin import load_plant
    from heatflex.workflows.calibrate import calibrate_log
    from heatflex_twin.physics.heat_pump import cop_at

    earlier = load_plant(site, twin) if twin else None
    history = history_or_files(site, influx, log=log)
    if bool(history) != bool(start):
        raise InputError("Give --start with --influx, and not with --log, which is used whole.")
    if history and start:
        table = history.plant_log(options.parse_start(start), days)
        source = name = history.source
    else:
        assert log
        table, source, name = read_site_log(log, site, reading), str(log), log.name
    options.prepare_out(out)
    try:
        with progress("Calibrating") as advance:
            calibration = calibrate_log(site, table, advance)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    calibration.twin.write(out / "twin.json")
    write_calibration_report(calibration, out / "report.html", name)

    cop, fit = calibration.twin.uncertainty["cop"], calibration.fit
    verdict = "" if fit.confirmed else "Not confirmed: "
    where = cop_conditions(calibration.twin)
    print(f"{verdict}COP {cop.value:.2f} (90 %: {cop.low:.2f} to {cop.high:.2f}) at {where}")
    print(f"Mean COP of the compressor in the log: {fit.mean_cop:.2f}")
    if fit.heater_h:
        print(f"A backup heater ran for {fit.heater_h:.1f} h, and is no part of the COP")
    if earlier:
        now = calibration.twin.plant(site)
        then = cop_at(earlier, now.cop_reference_c, now.cop_reference_kw, now.source_reference_c)
        print(f"Under the same conditions, {twin} had {then:.2f}")
    if fit.error_4h_k is not None:
        print(
            f"Tank error after 4 h on held-out days: {fit.error_4h_k:.2f} K "
            f"(nameplate: {fit.nameplate_error_4h_k:.2f} K)"
        )
    print(f"Wrote {out / 'twin.json'} and {out / 'report.html'}")


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
