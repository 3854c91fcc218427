"""The questions that `init` asks on a terminal."""

from __future__ import annotations

from typing import Any

import typer

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex.site.commands import WRITTEN_BY_WAY
from heatflex.site.data_sheet import described_site, stages_of
from heatflex.site.file import restated_site
from heatflex.site.ratings import CHILLED_BELOW_C

_OF_SITE = {
    "id": "A name for the site",
    "timezone": "The building's time zone, such as Europe/Zurich",
}
_OF_PLANT = {
    "heat_pump.source": "Heat source: air, or ground (also for brine and water)",
    "heat_pump.max_kw": "Highest electric power in kW (heat output divided by COP)",
    "heat_pump.min_kw": "Lowest electric power while it runs, in kW",
    "heat_pump.min_speed_pct": "Lowest speed set point, in %",
    "heat_pump.max_speed_pct": "Highest speed set point, in %",
    "tank.volume_l": "Buffer tank's volume in litres",
    "tank.min_c": "Lowest tank temperature that keeps the building warm, in °C",
    "tank.max_c": "Highest tank temperature, in °C",
    "tank.sensors": "Temperature sensors in the tank",
    "heat_pump.cop": "COP at that temperature (for air, at 7 °C outdoors)",
}
_STAGES, _COMMAND = "heat_pump.stages_kw", "heat_pump.command"
_WITHOUT_SPEED = {
    _COMMAND: "What it takes: power, power_limit, sg_ready, or stages (for fixed speeds)",
    _STAGES: "Electric power in kW with one, two, ... compressors running, such as 6, 12",
}
_SOURCE = "your answers"


def ask_for_site(base: Site) -> Site:
    """Answers that do not fit together are asked again, with the last ones as the defaults."""
    typer.echo("Describe the plant from its data sheet. Enter takes the value in brackets.")
    questions, way = dict(_OF_PLANT), "speed"
    if not typer.confirm("Can the compressor's speed be set (an inverter)?", default=True):
        while (way := _ask(_WITHOUT_SPEED[_COMMAND], "stages").lower()) not in WRITTEN_BY_WAY:
            typer.echo("Give one of those words.")
    if way == "stages":
        own = [key for key in questions if not key.startswith(("heat_pump.min", "heat_pump.max"))]
        questions = {_STAGES: _WITHOUT_SPEED[_STAGES]} | {key: questions[key] for key in own}
    for key, question in _OF_SITE.items():
        base = _ask_until_valid(base, key, question)
    answers = {key: _value(base, key) for key in questions if key != _STAGES}
    answers = {_STAGES: "6, 12"} | answers if way == "stages" else answers
    while True:
        answers = {key: _ask(questions[key], last) for key, last in answers.items()}
        cools = answers["tank.max_c"] <= CHILLED_BELOW_C and typer.confirm("Is it a chiller?", True)
        try:
            duty = {"heat_pump.duty": "cooling"} if cools else {}
            stages = {_STAGES: stages_of(answers[_STAGES])} if way == "stages" else {}
            return described_site(base, answers | duty | stages | {_COMMAND: way}, _SOURCE)
        except InputError as error:
            typer.echo(f"{error}\nOnce more; Enter keeps an answer.")


def _ask_until_valid(site: Site, key: str, question: str) -> Site:
    while True:
        try:
            return restated_site(site, {key: _ask(question, _value(site, key))}, _SOURCE)
        except InputError as error:
            typer.echo(str(error))


def _ask(question: str, default: Any) -> Any:
    if isinstance(default, str):
        return typer.prompt(question, default).strip()
    while True:
        answer = typer.prompt(question, f"{default:.10g}")
        whole, comma, decimals = answer.strip().partition(",")
        try:
            # 2,200 is two thousand to some and two to others.
            if not (comma and len(decimals) == 3):
                return float(f"{whole}.{decimals}" if comma else whole)
        except ValueError:
            pass
        typer.echo("Give a number such as 2200 or 3.5, without a unit or a thousands mark.")


def _value(site: Site, key: str) -> Any:
    table, _, name = key.rpartition(".")
    return getattr(getattr(site, table) if table else site, name)
