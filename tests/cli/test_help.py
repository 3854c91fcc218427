from importlib.metadata import version
from typing import get_args

import pytest
import typer

from heatflex.simulation.conditions import NAMES
from heatflex.site.control import Policy
from heatflex_cli.main import COMMAND_GROUPS, build_app

COMMANDS = typer.main.get_command(build_app()).commands
CHOICES = {
    "--policy": get_args(Policy),
    "--product": ("paper", "pjm", "fcr", "afrr", "fcr-n"),
    "--condition": NAMES,
    "--plant": ("builtin", "energyplus"),
}


def test_the_version_is_the_installed_one(heatflex):
    assert heatflex("--version").out == f"heatflex {version('heatflex')}\n"


def test_every_command_stands_under_a_heading(heatflex):
    assert sorted(sum(COMMAND_GROUPS.values(), ())) == sorted(COMMANDS)
    shown = heatflex("--help").out
    places = [shown.index(heading) for heading in COMMAND_GROUPS]
    assert places == sorted(places)


@pytest.mark.parametrize("flag", CHOICES)
def test_an_option_lists_its_choices_in_every_command(flag):
    helps = [p.help for command in COMMANDS.values() for p in command.params if flag in p.opts]
    assert helps and all(choice in text for choice in CHOICES[flag] for text in helps)
