"""Other people's programs that tests need, fetched once into a folder that git ignores."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

CACHE = Path(__file__).parents[2] / ".tools_cache"


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    if done.returncode:
        raise OSError(f"{' '.join(map(str, command))}: {done.stderr[-2000:] or done.stdout}")


def fetched(name, fetch):
    """The folder that `fetch(folder)` fills. Where it cannot, CI fails and others skip."""
    CACHE.mkdir(exist_ok=True)
    folder, draft = CACHE / name, CACHE / f"{name}.draft"
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                fetch(draft)
            except OSError as error:
                (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no {name}: {error}")
            draft.rename(folder)
    return folder


def debian_program(package, program):
    """Unpacked rather than installed, which would start a service."""

    def unpack(folder):
        try:
            run("apt-get", "download", package, cwd=folder)
        except OSError:
            run("apt-get", "update", cwd=folder)
            run("apt-get", "download", package, cwd=folder)
        archive = next(folder.glob("*.deb"))
        run("dpkg", "-x", archive, "unpacked", cwd=folder)
        (folder / "unpacked/usr/bin" / program).rename(folder / program)
        shutil.rmtree(folder / "unpacked")
        archive.unlink()

    return shutil.which(program) or fetched(package, unpack) / program
