"""What each release after 0.1 offered and stored, as that version itself tells it."""

import json
import subprocess
import sys

import pytest

from heatflex.site import Site, change_site
from heatflex.site.model import new_site
from heatflex.twin import Twin
from tests.release import interface
from tests.release.released import LATER_COMMITS, environment_of, unpack_release
from tests.release.stored import lost


@pytest.fixture(scope="module", params=LATER_COMMITS)
def released(request, tmp_path_factory):
    release = unpack_release(tmp_path_factory.mktemp("release"), LATER_COMMITS[request.param])
    environment = environment_of(release) | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, interface.__file__]
    told = json.loads(subprocess.check_output(command, cwd=release, env=environment))
    assert told["file"].startswith(str(release))
    return told


def test_every_offered_name_takes_the_arguments_that_it_took(released):
    today = interface.offered_names()
    assert released["names"].keys() <= today.keys()
    for name, old in released["names"].items():
        then, now = ([word for word, by_place, _ in own if by_place] for own in (old, today[name]))
        assert now[: len(then)] == then, name
        assert {word for word, *_ in old} <= {word for word, *_ in today[name]}, name
        needed_then, needed = (
            {word for word, _, must in own if must} for own in (old, today[name])
        )
        assert needed <= needed_then, name


def test_every_command_takes_the_flags_that_it_took(released):
    today = interface.flags()
    assert not {
        name: set(old) - set(today[name])
        for name, old in released["flags"].items()
        if not set(old) <= set(today[name])
    }


def test_a_short_site_file_and_an_installed_one_mean_what_they_did(released):
    for site in change_site(new_site(), interface.KEYS), Site.model_validate(released["site"]):
        assert not lost(released["site"], site.model_dump(mode="json"))


def test_a_twin_keeps_what_it_has_learnt(released):
    twin = Twin.restore(Site.model_validate(released["site"]), released["twin"])
    assert not lost(released["twin"], json.loads(json.dumps(twin.snapshot())))
