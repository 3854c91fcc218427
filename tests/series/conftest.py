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
