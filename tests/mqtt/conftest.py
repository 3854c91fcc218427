import pytest

from tests.agents.conftest import platform
from tests.mqtt.broker import Broker, operator_rules, site_rules

__all__ = ["platform"]


@pytest.fixture
def broker(tmp_path):
    logins = {name: site_rules(name) for name in ("reference", "other")}
    with Broker(tmp_path / "broker", logins | {"operator": operator_rules()}) as broker:
        yield broker
