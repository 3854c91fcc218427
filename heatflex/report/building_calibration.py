"""The building's part of the calibration page."""

from __future__ import annotations

from heatflex.report.charts import BLUE, GREY, INK, ORANGE, clock, line, time_chart
from heatflex.report.page import Page
from heatflex.workflows.calibrate_building import AHEAD_H, BuildingCalibration

LABELS = {
    "heat_loss_kw_per_k": ("Heat loss", "kW/K"),
    "time_constant_h": ("Time constant", "h"),
    "coupling_kw_per_k": ("Coupling of air and mass", "kW/K"),
}


def room_errors_k(building: BuildingCalibration) -> list[tuple[int, float, float]]:
    """For each tested horizon: its hours, the twin's error, and that of persistence."""
    fit = building.fit.model_dump()
    errors = [(h, fit[f"error_{h}h_k"], fit[f"persistence_error_{h}h_k"]) for h in AHEAD_H]
    return [row for row in errors if None not in row]


def add_building_headlines(page: Page, building: BuildingCalibration) -> None:
    for name, (label, unit) in LABELS.items():
        if known := building.parameters.get(name):
            interval = f"90 %: {known.low:.3g} to {known.high:.3g}"
            page.headline(label, f"{known.value:.3g}", unit, interval)
        else:
            page.headline(label, "unknown", "", "the log cannot tell", "warn")
    for ahead_h, error_k, persistence_k in room_errors_k(building):
        page.headline(
            f"Room error after {ahead_h} h",
            f"{error_k:.2f}",
            "K",
            f"persistence: {persistence_k:.2f} K",
            "warn" if error_k >= persistence_k else "plain",
        )


def add_building_charts(page: Page, building: BuildingCalibration) -> None:
    table, log = building.held_out, building.log
    page.heading("The rooms, on held-out days")
    page.text(
        f"These predictions come from a fit to the log before {table.index[0]:%Y-%m-%d %H:%M}. "
        "Each is given the metered heat and the weather, but no later room temperature. "
        "Persistence takes the rooms to stay as they are."
    )
    x, rooms = clock(table.index), time_chart("°C", height=300)
    for ahead_h, colour in zip(AHEAD_H, (BLUE, ORANGE), strict=True):
        rooms.add_trace(line(f"{ahead_h} h ahead", x, table[f"twin_{ahead_h}h_c"], colour))
    rooms.add_trace(line("Measured", x, table["room_c"], INK, dash="dot"))
    page.chart(rooms, "Mean room temperature")

    x, heat, temperatures = clock(log.index), time_chart("kW"), time_chart("°C")
    heat.add_trace(line("Heat", x, log["heat_kw"], ORANGE, width=1))
    temperatures.add_trace(line("Rooms", x, log["room_c"], INK, width=1))
    temperatures.add_trace(line("Outdoors", x, log["outdoor_c"], GREY, width=1))
    page.heading("The building's log")
    page.chart(heat, "Heat, by the hour", link="building")
    page.chart(temperatures, "Temperatures", link="building")
