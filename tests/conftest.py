import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from heatflex_cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("HEATFLEX_SHARED", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """The folder with measured data and reference costs, which are not ours to ship."""
    if not (SHARED / "data").is_dir():
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing("the measured data is absent; set HEATFLEX_SHARED to its folder")
    return SHARED


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def heatflex(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
