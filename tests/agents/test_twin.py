import pytest

from heatflex.site import Site
from heatflex.twin import Twin
from heatflex_agents.roles.twin import TwinService, TwinState


def test_a_calibration_that_is_installed_later_replaces_what_the_twin_started_from(platform):
    snapshot = Twin(Site()).snapshot()
    TwinService(platform.bus("twin"), platform.settings()).save(TwinState(snapshot=snapshot))
    service = platform.start(TwinService, calibration={"format_version": 1, "cop": 2.9})
    assert service._twin.report().parameters["cop"].value == pytest.approx(2.9)
