"""`heatflex calibrate`."""

from __future__ import annotations

import logging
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
    import pandas as pd

    from heatflex.series import ReadOptions
    from heatflex.site import Site
    from heatflex.workflows.calibrate import LogCalibration
    from heatflex.workflows.calibrate_building import BuildingCalibration
    from heatflex_twin.physics.parameters import PlantParameters

Log = Annotated[
    Path | None,
    typer.Option(
        "--log",
        help="The plant's log: timestamp, electric_kw, demand_kw or heat_kw, tank_1_c to tank_N_c "
        "from the top; optionally backup_kw, speed_pct, source_c, outdoor_c. With it or alone, the "
        "building's: room_c, heat_kw, outdoor_c; optionally sun_w_per_m2.",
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
    """Fit the twin to the log of a plant or its building; write twin.json and report.html.

    With --twin, also say how the COP has changed since that calibration. A building's log
    alone adds the building to it.
    """
    from heatflex.report.calibration import write_calibration_report
    from heatflex.site_files import read_site_log
    from heatflex.storage import write_atomically
    from heatflex.twin import TwinFile, load_plant, read_twin_file
    from heatflex.twin.log import of_one_duty
    from heatflex.workflows.calibrate import calibrate_log

    history = history_or_files(site, influx, log=log)
    if bool(history) != bool(start):
        raise InputError("Give --start with --influx, and not with --log, which is used whole.")
    if history and start:
        table = history.plant_log(options.parse_start(start), days)
        source = name = history.source
    else:
        assert log
        table, source, name = read_site_log(log, site, reading), str(log), log.name
    site, table = of_one_duty(site, table)
    earlier = load_plant(site, twin) if twin else None
    options.prepare_out(out)
    calibration = None
    try:
        if "electric_kw" in table:
            with progress("Calibrating") as advance:
                calibration = calibrate_log(site, table, advance)
        building = _calibrate_building(site, table, is_needed=calibration is None)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    stored = calibration.twin if calibration else read_twin_file(twin) if twin else TwinFile()
    (building.added_to(stored) if building else stored).write(out / "twin.json")
    write_calibration_report(calibration, out / "report.html", name, building)
    if calibration:
        _print_plant(site, calibration, twin, earlier)
    if building:
        rooms = building.held_out.round(3).rename(index=lambda time: time.isoformat())
        write_atomically(out / "rooms.csv", rooms.to_csv(index_label="timestamp"))
        _print_building(building)
    print(f"Wrote {out / 'twin.json'} and {out / 'report.html'}")


def _calibrate_building(
    site: Site, table: pd.DataFrame, is_needed: bool
) -> BuildingCalibration | None:
    """Beside a plant's log, rooms that cannot be fitted cost only a warning."""
    from heatflex.workflows.calibrate_building import calibrate_building

    if "room_c" in table:
        try:
            return calibrate_building(site, table)
        except InputError as error:
            if is_needed:
                raise
            logging.getLogger(__name__).warning("The building is not calibrated: %s", error)
    elif site.building.is_used:
        logging.getLogger(__name__).warning(
            "The building is not calibrated, since the log has no room_c. If it has a room "
            "temperature, name it with --column room_c=NAME."
        )
    return None


def _print_building(building: BuildingCalibration) -> None:
    from heatflex.report.building_calibration import LABELS, room_errors_k

    for name, (label, unit) in LABELS.items():
        known, told = building.parameters.get(name), "the log cannot tell"
        if known:
            told = f"{known.value:.3g} {unit} (90 %: {known.low:.3g} to {known.high:.3g})"
        print(f"Building, {label.lower()}: {told}")
    for ahead_h, error_k, persistence_k in room_errors_k(building):
        print(
            f"Room error after {ahead_h} h on held-out days: {error_k:.2f} K "
            f"(persistence: {persistence_k:.2f} K)"
        )


def _print_plant(
    site: Site, calibration: LogCalibration, twin: Path | None, earlier: PlantParameters | None
) -> None:
    from heatflex.report.calibration import cop_conditions
    from heatflex_twin.physics.heat_pump import cop_at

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


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
