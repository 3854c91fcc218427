import pytest

from heatflex_agents.links import operator as operator_link
from heatflex_agents.roles import tso, withdrawals
from tests.agents.conftest import platform
from tests.mqtt.aggregator import Aggregator
from tests.mqtt.broker import Broker, operator_rules, site_rules
from tests.mqtt.market import Market

__all__ = ["platform"]


@pytest.fixture
def broker(tmp_path):
    logins = {name: site_rules(name) for name in ("reference", "other")}
    with Broker(tmp_path / "broker", logins | {"operator": operator_rules()}) as broker:
        yield broker


@pytest.fixture
def market(platform, broker, monkeypatch):
    monkeypatch.setattr(tso, "_TICK_WALL_S", 0.02)
    # These tests move the clock by hours, which would pass for a silent tracker.
    monkeypatch.setattr(withdrawals, "_TRACKER_SILENCE_S", float("inf"))
    monkeypatch.setattr(operator_link, "_LISTEN_FIRST_S", 0.25)
    with Aggregator(broker) as aggregator:
        yield Market(platform, broker, aggregator)
