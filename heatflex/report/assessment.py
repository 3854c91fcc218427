"""The files and the report of an assessment."""

from __future__ import annotations

from pathlib import Path

import plotly.graph_objects as go

from heatflex.report.page import Cell, Page, percent
from heatflex.report.pool import LIMITS
from heatflex.report.rooms import signed_k
from heatflex.wording import worded
from heatflex.workflows.assess import PARTS, Assessment, Case

_PART_NAMES = ("Reserves", "Shifted energy", "Energy used", "Peak", "Starts", "Penalties")


def write_assessment(assessment: Assessment, folder: Path) -> None:
    summary = assessment.model_dump_json(indent=2) + "\n"
    (folder / "summary.json").write_text(summary, encoding="utf-8")
    _page(assessment).write(folder / "report.html", assessment.duty)


def basis(assessment: Assessment) -> str:
    """Which days the figures rest on."""
    days = assessment.simulated_days
    season = (
        f"The season is the {assessment.season_days} logged {assessment.duty} days from "
        f"{assessment.first_day} to {assessment.last_day}."
    )
    if len(days) == assessment.season_days:
        return f"{season} Each was simulated."
    return (
        f"{season} The figures are scaled from {len(days)} of them, evenly spread: "
        f"{', '.join(map(str, days))}. ± is the standard error of that; --every-day plays all."
    )


def failures(assessment: Assessment) -> list[str]:
    """What comes before any figure: why no case earns, or which ones do not."""
    failed = [case for case in assessment.cases if case.failures]
    if not failed:
        return []
    if len(failed) == len(assessment.cases):
        largest = max(failed, key=lambda case: case.tank_l)
        return [
            f"This plant earns nothing as it is described. With {largest.product} and "
            f"{largest.tank_l:,.0f} l:",
            *largest.failures,
        ]
    text = (
        f"{len(failed)} of {len(assessment.cases)} cases leave the building cold or deliver no "
        "reserve, and so earn nothing. Their warnings say why."
    )
    return [worded(text, assessment.duty)]


def earnings_table(assessment: Assessment) -> tuple[list[str], list[list[str]], list[str]]:
    """Header, rows, and the numbered warnings to which the last column points."""
    said = list(dict.fromkeys(text for case in assessment.cases for text in _warnings(case)))
    header = ["Product", "Tank, l", f"Earnings, {assessment.currency}", "Reserve, kW"]
    header += ["Outside band, K·h a day", "Unserved, %"]
    if _rooms(assessment.cases[0]):
        header += ["Rooms outside, K·h a day", "Rooms' mean, K"]
    header.append("Warnings")
    rows = [
        [
            case.product,
            f"{case.tank_l:,.0f}",
            _earnings(case),
            f"{case.mean_reserve_kw:.2f}",
            f"{case.band_violation_kh_per_day:.2f} "
            f"({case.thermostat_band_violation_kh_per_day:.2f})",
            f"{percent(case.unserved_share, 2)} ({percent(case.thermostat_unserved_share, 2)})",
            *_rooms(case),
            ", ".join(map(str, sorted(said.index(text) + 1 for text in _warnings(case)))),
        ]
        for case in assessment.cases
    ]
    return header, rows, [f"{number}: {text}" for number, text in enumerate(said, 1)]


def _warnings(case: Case) -> list[str]:
    return [
        *case.failures,
        *([] if case.comfortable else [f"Outside the comfort limits of {LIMITS}."]),
        *case.warnings,
    ]


def _rooms(case: Case) -> list[str]:
    if case.room_mean_deviation_k is None:
        return []
    return [f"{case.room_violation_kh_per_day:.2f}", signed_k(case.room_mean_deviation_k)]


def _wear(case: Case) -> tuple[str, str]:
    points = f"{case.thermostat_on_c:.1f} and {case.thermostat_off_c:.1f}"
    return f"{case.extra_starts_per_day:+.1f}", points


def _earnings(case: Case) -> str:
    if case.failures and not case.earnings:
        return "none"
    error = "" if case.earnings_error is None else f" ± {_money(case.earnings_error)}"
    return _money(case.earnings) + error


def _money(amount: float) -> str:
    decimals = 0 if abs(amount) >= 100 else 1
    return f"{round(amount, decimals) + 0.0:,.{decimals}f}"


def _page(assessment: Assessment) -> Page:
    labels = ["Simulated plant", *(["Synthetic signal"] if assessment.synthetic else [])]
    if len(assessment.simulated_days) < assessment.season_days:
        labels.append(f"Scaled from {len(assessment.simulated_days)} days")
    page = Page(
        "What a season would earn", f"{assessment.first_day} to {assessment.last_day}", labels
    )
    if said := failures(assessment):
        page.verdict("No earnings are counted", said, "warn")
    _headlines(page, assessment)
    page.text(basis(assessment))
    header, rows, numbered = earnings_table(assessment)
    toned: list[list[str | Cell]] = [
        [
            *row[:4],
            *(Cell(text, "plain" if case.comfortable else "bad") for text in row[4:-1]),
            row[-1],
        ]
        for row, case in zip(rows, assessment.cases, strict=True)
    ]
    page.table(
        header, toned, "Against the thermostat with the same tank, whose comfort is in brackets."
    )
    page.warnings([*assessment.warnings, *numbered])
    page.notes(assessment.notes)
    page.chart(_bars(assessment), "Earnings by product and tank")
    page.heading("Where the money comes from")
    names = dict(zip(PARTS, (*_PART_NAMES, "Fuel"), strict=True))
    if not any(case.fuel for case in assessment.cases):
        del names["fuel"]
    parts = [
        [
            *row[:2],
            *(_money(getattr(case, part)) for part in names),
            _money(case.earnings),
            *_wear(case),
        ]
        for row, case in zip(rows, assessment.cases, strict=True)
    ]
    caption = f"In {assessment.currency}; positive where it saves."
    page.table(
        [*header[:2], *names.values(), "Total", "Extra starts a day", "Thermostat, °C"],
        parts,
        caption,
    )
    return page


def _headlines(page: Page, assessment: Assessment) -> None:
    working = [case for case in assessment.cases if not case.failures]
    if not working:
        page.headline("Earnings", "none", detail="in any case", tone="bad")
        return
    fit = [case for case in working if case.comfortable]
    best = max(fit or working, key=lambda case: case.earnings)
    page.headline(
        "Best within the comfort limits" if fit else "Best, but outside the comfort limits",
        _money(best.earnings),
        assessment.currency,
        f"{best.product} with {best.tank_l:,.0f} l",
        "bad" if not fit else "good" if best.earnings > 0 else "warn",
    )
    days = f"in {assessment.season_days} heating days"
    page.headline("The thermostat's bill", _money(best.thermostat_cost), assessment.currency, days)
    minimum = f"the market's minimum is {best.minimum_kw:,g} kW"
    page.headline("Mean reserve", f"{best.mean_reserve_kw:.2f}", "kW", minimum)


def _bars(assessment: Assessment) -> go.Figure:
    axes = {"xaxis": {"type": "category"}, "yaxis": {"title": {"text": assessment.currency}}}
    figure = go.Figure(layout={"template": {}, "height": 300, "showlegend": True, **axes})
    for tank_l in dict.fromkeys(case.tank_l for case in assessment.cases):
        cases = [case for case in assessment.cases if case.tank_l == tank_l]
        figure.add_bar(
            name=f"{tank_l:,.0f} l",
            x=[case.product for case in cases],
            y=[round(case.earnings, 2) for case in cases],
        )
    return figure
