import pytest

from tests.agents.local_bus import Platform


@pytest.fixture
def platform(tmp_path):
    platform = Platform(tmp_path)
    yield platform
    for service in platform.services:
        service.stop()
