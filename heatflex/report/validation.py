"""The report of `validate`."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

from heatflex.intervals import INTERVAL
from heatflex.report.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    clock,
    edges,
    limit,
    line,
    steps,
    time_chart,
)
from heatflex.report.page import Cell, Page, Tone, period
from heatflex.workflows.validate.criteria import CRITERIA, Criterion, Difference
from heatflex.workflows.validate.gate import Validation
from heatflex.workflows.validate.verdict import Comparison

_BY_FIGURE = {criterion.figure: criterion for criterion in CRITERIA}
_ONLY_HEADLINES_IF_FAILED = ("cut_short_s", "fallback_share")


def write_validation_report(validation: Validation, path: Path) -> None:
    verdict, trial = validation.verdict, validation.trial
    when = period(*(moment.astimezone(trial.site.zone) for moment in (verdict.start, verdict.end)))
    labels = ["Synthetic inputs", "Simulated plant"] if verdict.synthetic else ["Simulated plant"]
    subtitle = f"Site {verdict.site_id} · {when} · {len(verdict.scenarios)} scenarios"
    page = Page("Validation of a change", subtitle, labels)
    if verdict.accepted:
        page.verdict("Accepted", ["No figure got worse by more than its limit."], "good")
    else:
        page.verdict("Rejected", verdict.reasons, "bad")
    for comparison in verdict.comparisons:
        if comparison.figure not in _ONLY_HEADLINES_IF_FAILED or not comparison.passed:
            _add_headline(page, comparison)
    page.warnings(verdict.warnings)

    _add_changes(page, validation)
    if verdict.comparisons:
        _add_comparison(page, validation)
        _add_scenarios(page, validation)
        _add_worst_run(page, validation)
    page.heading("Basis")
    page.notes(
        [
            "Both sides run on the same plants, days, signals and noise, and are counted by the "
            "current site's band, minimum times and prices.",
            "The logged outdoor temperature, where there is one, stands in for a perfect forecast.",
            f"SHA-256 of the candidate: {verdict.candidate_sha256}",
            f"SHA-256 of the current settings: {verdict.current_sha256}",
            f"SHA-256 of the twin: {verdict.twin_sha256}",
        ]
    )
    page.write(path, validation.trial.played.heat_pump.duty)


def _add_headline(page: Page, comparison: Comparison) -> None:
    criterion = _BY_FIGURE[comparison.figure]
    detail = f"current: {criterion.amount(comparison.current)}"
    if not comparison.passed and comparison.worse_by <= comparison.limit:
        detail += "; fails in one scenario"
    tone: Tone = "plain" if comparison.passed else "bad"
    value = criterion.number(comparison.candidate)
    page.headline(criterion.label, value, criterion.unit, detail, tone)


def _add_changes(page: Page, validation: Validation) -> None:
    page.heading("The change")
    rows = [
        [each.key, *(json.dumps(v, ensure_ascii=False) for v in (each.current, each.candidate))]
        for each in validation.verdict.changes
    ]
    if rows:
        page.table(["Key", "Current", "Candidate"], rows)
    else:
        page.text("The candidate equals the current settings.")


def _named(criterion: Criterion) -> str:
    return f"{criterion.label}, {criterion.unit}" if criterion.unit else criterion.label


def _add_comparison(page: Page, validation: Validation) -> None:
    def row(each: Comparison) -> list[str | Cell]:
        criterion = _BY_FIGURE[each.figure]
        number = criterion.number
        ends = [number(end, signed=True) for end in (each.low, each.high) if end is not None]
        return [
            _named(criterion),
            Cell("passes", "good") if each.passed else Cell("fails", "bad"),
            number(each.current),
            number(each.candidate),
            number(each.worse_by, signed=True),
            " to ".join(ends) or "–",
            number(each.limit),
        ]

    page.heading("Comparison")
    page.table(
        ["Figure", "Result", "Current", "Candidate", "Worse by", "90 % interval", "Limit"],
        map(row, validation.verdict.comparisons),
        "Means over the twin and the plants drawn from its uncertainty. Negative is better.",
        text_columns=2,
    )
    caption = "As multiples of each limit. Points beyond the axis are drawn at its edge."
    page.chart(_against_limits(validation), "How much worse", caption)


def _differences(validation: Validation, criterion: Criterion) -> list[Difference]:
    return criterion.differences(validation.trial.site.gate, validation.verdict.scenarios)


def _in_limits(worse_by: float, most: float) -> float:
    """A limit of zero is exceeded beyond all measure."""
    return worse_by / max(most, 1e-12)


def _against_limits(validation: Validation) -> go.Figure:
    factor = validation.trial.site.gate.single_scenario_factor
    comparisons = validation.verdict.comparisons

    def place(worse_by: float, most: float) -> float:
        return float(np.clip(_in_limits(worse_by, most), -factor, 2 * factor))

    figure = go.Figure(layout={"template": {}, "height": 110 + 28 * len(comparisons)})
    for name, is_stress, marker in (
        ("Twin and draws", False, {"color": GREY, "size": 7, "opacity": 0.7}),
        ("Stress cases", True, {"color": ORANGE, "size": 8, "symbol": "diamond", "opacity": 0.8}),
    ):
        points = [
            (place(each.worse_by, each.limit), criterion.label, each.scenario.name)
            for criterion in CRITERIA
            for each in _differences(validation, criterion)
            if each.scenario.is_stress == is_stress
        ]
        x, y, names = ([point[part] for point in points] for part in range(3))
        figure.add_scatter(name=name, x=x, y=y, hovertext=names, mode="markers", marker=marker)
    means, lows, highs = np.transpose(
        [
            [
                place(each.worse_by if value is None else value, each.limit)
                for value in (each.worse_by, each.low, each.high)
            ]
            for each in comparisons
        ]
    )
    figure.add_scatter(
        name="Mean, with 90 % interval",
        x=means,
        y=[_BY_FIGURE[each.figure].label for each in comparisons],
        hovertext="mean",
        mode="markers",
        marker={"color": INK, "size": 9},
        error_x={"array": highs - means, "arrayminus": means - lows, "thickness": 1.5, "width": 5},
    )
    for name, at, dash in (("Limit of the mean", 1, "solid"), ("Of one scenario", factor, "dot")):
        style = {"color": RED, "width": 1.2, "dash": dash}
        figure.add_shape(
            type="line",
            x0=at,
            x1=at,
            yref="paper",
            y0=0,
            y1=1,
            line=style,
            name=name,
            showlegend=True,
        )
    figure.update_traces(hoverinfo="text")
    figure.update_xaxes(range=[-1.05 * factor, 2.05 * factor], zeroline=True, zerolinecolor=GREY)
    return figure.update_yaxes(autorange="reversed", fixedrange=True, ticksuffix=" ")


def _add_scenarios(page: Page, validation: Validation) -> None:
    factor = validation.trial.site.gate.single_scenario_factor
    cells = {
        (each.scenario.name, criterion.figure): Cell(
            f"{criterion.number(each.current)} → {criterion.number(each.candidate)}",
            "bad" if each.exceeds(factor) else "warn" if each.exceeds(1) else "plain",
        )
        for criterion in CRITERIA
        for each in _differences(validation, criterion)
    }
    shown = [
        each for each in CRITERIA if "room" not in each.figure or _differences(validation, each)
    ]
    page.heading("Scenario by scenario")
    page.table(
        ["Scenario", *map(_named, shown)],
        (
            [pair.name, *(cells.get((pair.name, each.figure), Cell("–")) for each in shown)]
            for pair in validation.verdict.scenarios
        ),
        f"Current → candidate. Amber is beyond the limit of the mean, red {factor:g} times beyond.",
    )


def _add_worst_run(page: Page, validation: Validation) -> None:
    differences = [each for criterion in CRITERIA for each in _differences(validation, criterion)]
    worst = max(differences, key=lambda each: _in_limits(each.worse_by, each.limit)).scenario
    number = validation.verdict.scenarios.index(worst)
    sides = (
        ("Current", validation.current[number].intervals, GREY),
        ("Candidate", validation.candidate[number].intervals, BLUE),
    )
    page.heading(f"The candidate's worst scenario: {worst.name}")
    tank = time_chart("°C")
    for name, table, colour in sides:
        tank.add_trace(line(name, clock(table.index + INTERVAL), table["tank_c"], colour))
    site = validation.trial.played
    needed_c, other_c = sorted((site.tank.min_c, site.tank.max_c), reverse=site.cools)
    if not site.heating_curve.outdoor_c:
        limit(tank, needed_c, "Limits", INK)
    limit(tank, other_c, colour=INK)
    page.chart(tank, "Mean tank temperature", link="worst")
    if all("room_c" in table for _, table, _ in sides):
        rooms = time_chart("°C", 200)
        for name, table, colour in sides:
            rooms.add_trace(line(name, clock(table.index + INTERVAL), table["room_c"], colour))
        page.chart(rooms, "Room temperature", link="worst")
    for column, title in (("electric_kw", "Electric power"), ("delivered_kw", "Reserve delivered")):
        figure = time_chart("kW", 200)
        for name, table, colour in sides:
            figure.add_trace(steps(name, edges(table.index), table[column], colour))
        page.chart(figure, title, link="worst")
