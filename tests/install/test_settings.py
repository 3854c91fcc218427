"""No change of settings undoes an operator's mode."""

import pytest

from heatflex.errors import InputError
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.state_folder import note_state_folder, require_same_state


@pytest.fixture
def installed(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLTTRON_HOME", str(tmp_path))
    settings = Settings(state_folder=tmp_path / "state")
    settings.state_folder.mkdir()
    (settings.state_folder / "driver.json").touch()
    note_state_folder(settings)
    return settings


def test_another_state_folder_is_refused_running_or_after_a_restart(installed, tmp_path):
    other = Settings(state_folder=tmp_path / "empty", first_mode="active")
    for running in (installed, None):
        require_same_state(installed, running)
        with pytest.raises(InputError, match="would lose the mode"):
            require_same_state(other, running)


def test_a_state_folder_that_was_moved_while_the_agents_were_down_is_taken(installed, tmp_path):
    moved = Settings(state_folder=installed.state_folder.rename(tmp_path / "moved"))
    require_same_state(moved, None)
    note_state_folder(moved)
    with pytest.raises(InputError, match="would lose the mode"):
        require_same_state(installed, None)
