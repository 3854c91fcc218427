import io
from pathlib import Path

import pandas as pd
import pytest

from heatflex.series import ReadOptions, read_demand
from tests.series.files import BERLIN


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """Read text or bytes as a demand file."""

    def run(content, zone=BERLIN, **options):
        return read_demand(save(content), zone, ReadOptions(**options))

    return run


@pytest.fixture
def inspect(heatflex, save):
    """The table that `inspect --csv` prints for a text or a path, with its warnings in `attrs`."""

    def run(content, *flags, zone="Europe/Berlin"):
        path = content if isinstance(content, Path) else save(content)
        outcome = heatflex("inspect", path, "--csv", "--timezone", zone, *flags)
        assert outcome.code == 0, outcome.err
        table = pd.read_csv(io.StringIO(outcome.out), index_col="timestamp")
        table.attrs["warnings"] = outcome.err
        return table

    return run


@pytest.fixture
def refusal(heatflex, save):
    """The message with which `inspect` refuses a text or a path."""

    def run(content, *flags):
        path = content if isinstance(content, Path) else save(content)
        outcome = heatflex("inspect", path, *flags)
        assert outcome.code == 2, outcome.out
        return outcome.err

    return run
