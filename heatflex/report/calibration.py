"""The page that shows whether a calibrated twin follows its plant."""

from __future__ import annotations

from pathlib import Path

from heatflex.report.building_calibration import add_building_charts, add_building_headlines
from heatflex.report.charts import BLUE, GREY, INK, ORANGE, PALETTE, clock, line, time_chart
from heatflex.report.page import Page, period
from heatflex.twin.file import TwinFile
from heatflex.twin.log import step_s, tank_columns
from heatflex.wording import worded
from heatflex.workflows.calibrate import LogCalibration
from heatflex.workflows.calibrate_building import BuildingCalibration

_MOST_ROWS = 20_000
_NO_DEFROSTS = "defrost_share", "cooling"
_LABELS = {
    "cop": "COP",
    "cop_loss_per_k": "Share of COP lost per K at the tank's bottom",
    "cop_loss_per_kw": "Share of COP lost per kW",
    "cop_gain_per_source_k": "Share of COP gained per K outdoors",
    "defrost_share": "Share of heat lost to defrosts",
    "volume_l": "Volume, l",
    "loss_w_per_k": "Tank loss, W/K",
    "min_speed_kw": "Power at the lowest speed, kW",
    "max_speed_kw": "Power at the highest speed, kW",
    "power_loss_per_source_k": "Share of power lost per K of cold",
    "power_lag_s": "Lag of power, s",
    "ramp_pct_per_s": "Ramp, % a second",
}


def write_calibration_report(
    calibration: LogCalibration | None,
    path: Path,
    log_name: str,
    building: BuildingCalibration | None = None,
) -> None:
    """Of the plant, of the building, or of both."""
    parts = [part for part in (calibration, building) if part]
    times = parts[0].log.index
    page = Page("Calibration", f"{log_name} · {period(times[0], times[-1])}")
    if calibration:
        _headlines(page, calibration)
    if building:
        add_building_headlines(page, building)
    of_plant = calibration.twin.warnings if calibration else ()
    page.warnings([*of_plant, *(building.warnings if building else ())])
    if calibration:
        _held_out(page, calibration)
        _parameters(page, calibration)
        _log(page, calibration)
    if building:
        add_building_charts(page, building)
    page.write(path, calibration.twin.duty if calibration else None)


def cop_conditions(twin: TwinFile) -> str:
    """Those for which `twin.cop` is stated."""
    where = f"{twin.cop_reference_c:.1f} °C at the tank's bottom and {twin.cop_reference_kw:.3g} kW"
    if twin.source == "air":
        where += f", with {twin.source_reference_c:.3g} °C outdoors, between defrosts"
    return worded(where, twin.duty)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _headlines(page: Page, calibration: LogCalibration) -> None:
    fit, known = calibration.fit, calibration.twin.uncertainty
    cop, volume = known["cop"], known["volume_l"]
    interval = "fixed" if cop.fixed else f"90 %: {cop.low:.2f} to {cop.high:.2f}"
    label = "COP" if fit.confirmed else "COP, not confirmed"
    page.headline(label, f"{cop.value:.2f}", "", interval, "plain" if fit.confirmed else "warn")
    interval = f"90 %: {volume.low:,.0f} to {volume.high:,.0f}"
    if volume.fixed:
        interval = f"fixed; the log says {fit.fitted_volume_l:,.0f}"
    page.headline("Volume", f"{volume.value:,.0f}", "l", interval)
    for label, error_k, nameplate_k in (
        ("Error after 15 min", fit.error_15min_k, fit.nameplate_error_15min_k),
        ("Error after 4 h", fit.error_4h_k, fit.nameplate_error_4h_k),
    ):
        if error_k is not None and nameplate_k is not None:
            worse = error_k > 1.1 * nameplate_k + 0.05
            detail = f"nameplate: {nameplate_k:.2f} K"
            page.headline(label, f"{error_k:.2f}", "K", detail, "warn" if worse else "plain")


def _held_out(page: Page, calibration: LogCalibration) -> None:
    table = calibration.held_out
    if table.empty:
        return
    page.heading("Measured against predicted, on held-out days")
    page.text(
        f"These predictions come from a fit to the log before {table.index[0]:%Y-%m-%d %H:%M}. "
        "Each starts from the tank's state 4 hours earlier and is given the metered power, demand "
        "and weather, but no tank reading."
    )
    x = clock(table.index)
    tank, misses = time_chart("°C", height=300), time_chart("K")
    for name, column, colour in (("Nameplate", "nameplate_c", GREY), ("Twin", "twin_c", BLUE)):
        tank.add_trace(line(name, x, table[column], colour))
        misses.add_trace(line(name, x, table[column] - table["measured_c"], colour))
    tank.add_trace(line("Measured", x, table["measured_c"], INK, dash="dot"))
    page.chart(tank, "Mean tank temperature", link="held out")
    page.chart(misses, "Predicted less measured", link="held out")


def _parameters(page: Page, calibration: LogCalibration) -> None:
    twin = calibration.twin
    rows = []
    for name, label in _LABELS.items():
        if (known := twin.uncertainty.get(name)) and (name, twin.duty) != _NO_DEFROSTS:
            interval = "fixed" if known.fixed else f"{_number(known.low)} to {_number(known.high)}"
            before = _number(getattr(calibration.nameplate, name))
            rows.append([label, before, _number(known.value), interval])
    if twin.standby_kw and twin.standby_kw > 0.001 * calibration.nameplate.min_speed_kw:
        rows.append(["Standby power, kW", "0", _number(twin.standby_kw), ""])
    if twin.return_c and twin.lift_k:
        rows.append(["Water that replaces a draw, °C", "", f"{twin.return_c:.1f}", ""])
        rows.append(["Warming by the heat pump, K", "", f"{twin.lift_k:.1f}", ""])
    reach = ""
    if not twin.uncertainty["cop"].fixed:
        reach = (
            f"It follows the bottom from {twin.cop_coldest_c:.0f} to {twin.cop_warmest_c:.0f} °C, "
            "a little beyond what the log saw, and stays as it is outside. "
        )
    page.heading("Parameters")
    page.table(
        ["Parameter", "Nameplate", "Calibrated", "90 % interval"],
        rows,
        f"Fitted to all days. The COP holds for {cop_conditions(twin)}; its mean in the log was "
        f"{calibration.fit.mean_cop:.2f}. {reach}The intervals take the meters' scales as true.",
    )


def _log(page: Page, calibration: LogCalibration) -> None:
    log = calibration.log
    seconds = max(step_s(log), (log.index[-1] - log.index[0]).total_seconds() / _MOST_ROWS)
    log = log.resample(f"{round(seconds) or 1}s").mean()
    x = clock(log.index)
    power, tank = time_chart("kW"), time_chart("°C")
    name, meter = ("Building", "demand_kw") if "demand_kw" in log else ("Heat pump", "heat_kw")
    name = worded(name, calibration.twin.duty)
    power.add_trace(line(name, x, log[meter], ORANGE, width=1))
    power.add_trace(line("Electric", x, log["electric_kw"], BLUE, width=1))
    for number, name in enumerate(tank_columns(log)):
        tank.add_trace(line(name, x, log[name], PALETTE[number % len(PALETTE)], width=1))
    page.heading("The log")
    page.chart(power, "Meters", link="log")
    page.chart(tank, "Tank sensors, from the top", link="log")
