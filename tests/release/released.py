"""The releases themselves, from git's history, and today's tree as pip would get it."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from pathlib import Path

import pytest

COMMIT, LATER_COMMITS = "550c78f", {"0.2": "caf8493", "0.3": "705d4de"}
ROOT = Path(__file__).parents[2]
_SERVE = """
import sys, time
from tests.install.existing import LiveTwin, served
with served(LiveTwin.build) as server:
    print(server.url, flush=True)
    for _ in sys.stdin:
        print(server.plc.remote_active, flush=True)
"""


def _git(*arguments):
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)
    if done.returncode:
        missing = pytest.fail if os.environ.get("CI") else pytest.skip
        missing(f"this checkout lacks the history: {done.stderr.decode()}")
    return done.stdout


def unpack_release(folder, commit=COMMIT):
    with tarfile.open(fileobj=io.BytesIO(_git("archive", commit))) as archive:
        archive.extractall(folder)
    return folder


def environment_of(release):
    folders = [release, *(release / name for name in ("twin", "agents", "cli"))]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def copy_today(folder):
    """So that pip builds nothing inside the checkout."""
    names = _git("ls-files", "-z", "--cached", "--others", "--exclude-standard").decode()
    for name in names.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / name, folder / name)
    return folder


class ReleasedPlc:
    def __init__(self, process):
        self._process = process
        self.url = process.stdout.readline().strip()

    @property
    def remote_active(self):
        print(file=self._process.stdin, flush=True)
        return {"True\n": True, "False\n": False}[self._process.stdout.readline()]


@contextmanager
def released_plc(release):
    """The twin behind a PLC of the released contract, served by the released code."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVE]
    with subprocess.Popen(command, cwd=release, env=environment_of(release), **pipes) as process:
        try:
            yield ReleasedPlc(process)
        finally:
            process.kill()
