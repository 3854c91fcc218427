import pytest

from tests.telemetry.servers import influxdb


@pytest.fixture(scope="session")
def influx(tmp_path_factory):
    """Each test takes a database of its own in it."""
    with influxdb(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture(autouse=True)
def no_token(monkeypatch):
    monkeypatch.delenv("HEATFLEX_INFLUX_TOKEN", raising=False)
