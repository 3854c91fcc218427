"""An existing VOLTTRON_HOME seen from outside: its process, its user, and what is stored in it."""

from __future__ import annotations

import fcntl
import json
import logging
import os
import pwd
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from heatflex.errors import InputError
from heatflex_agents.runtime.privileges import CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH, Account
from heatflex_agents.runtime.settings import CONFIG_NAME, Settings, parse_settings
from heatflex_agents.runtime.topics import identity

log = logging.getLogger(__name__)


class Running(NamedTuple):
    """What it takes to run Python just as the platform runs its agents."""

    python: str
    environment: dict[str, str]
    as_user: dict[str, Any]
    """Arguments for Popen."""


class Home:
    def __init__(self, path: Path | None) -> None:
        given = path or os.environ.get("VOLTTRON_HOME") or "~/.volttron"
        self.path = Path(given).expanduser().absolute()
        cure = "Name the platform's folder with --volttron-home or VOLTTRON_HOME."
        try:
            names = {entry.name for entry in self.path.iterdir()}
        except PermissionError:
            raise self._not_ours() from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. {cure}") from None
        if "agents" not in names:
            raise InputError(f"{self.path}: no VOLTTRON has run here. {cure}")
        self._owner = (self.path / "agents").stat()
        if os.geteuid() not in (0, self._owner.st_uid):
            raise self._not_ours()

    def state_folder(self, site_id: str) -> Path:
        return self.path / "heatflex" / site_id

    def site_ids(self) -> list[str]:
        stores = self.path.glob(f"configuration_store/{identity('*', 'driver')}.store")
        return sorted(store.name.split(".")[1] for store in stores)

    def choose_site(self, wanted: str | None) -> str:
        """The id of the installed site that a command means."""
        ids = self.site_ids()
        if wanted in ids or (wanted is None and len(ids) == 1):
            return wanted or ids[0]
        if not ids:
            raise InputError(f"{self.path}: heatflex is not installed. Run `heatflex install`.")
        which = f"has no site {wanted}" if wanted else "has several sites"
        raise InputError(f"{self.path}: {which}. Give --site with the file of {' or '.join(ids)}.")

    def settings(self, site_id: str) -> Settings:
        """Read from the config store's file, so the platform need not run."""
        store = self.path / "configuration_store" / f"{identity(site_id, 'driver')}.store"
        try:
            stored = json.loads(json.loads(store.read_bytes())[CONFIG_NAME]["data"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{store}: holds no settings ({error}). Run `heatflex uninstall`, then `install`."
            ) from None
        return parse_settings(stored)

    @property
    def is_running(self) -> bool:
        with suppress(InputError):
            return bool(self.running())
        return False

    def running(self) -> Running:
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((self.path / "VOLTTRON_PID").read_text()))
            command = process.cmdline()
            # The file may have outlived its process, and the id been given to another.
            if process.uids().real == self._owner.st_uid and "volttron" in " ".join(command):
                as_user = _as_user_of(process)
                environment = _environment(process, as_user)
                # The platform's own spelling comes first, since its socket is named after it.
                if not Path(environment.get("VOLTTRON_HOME", "")).is_absolute():
                    environment["VOLTTRON_HOME"] = str(self.path)
                return Running(_python(command[0], environment), environment, as_user)
        raise InputError(f"{self.path}: VOLTTRON does not run. Start it, and try again.")

    @contextmanager
    def as_owner(self) -> Iterator[None]:
        """So that root leaves no file that the platform's user cannot change."""
        uid, gid = os.geteuid(), os.getegid()
        if uid == 0:
            os.setegid(self._owner.st_gid)
            os.seteuid(self._owner.st_uid)
        try:
            yield
        finally:
            os.seteuid(uid)
            os.setegid(gid)

    @contextmanager
    def turn(self) -> Iterator[int]:
        """One command at a time, since all use vctl's identity. Yields the lock's descriptor."""
        lock = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.warning("Waiting for another heatflex command on this platform.")
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield lock
        finally:
            os.close(lock)

    def _not_ours(self) -> InputError:
        return InputError(f"{self.path}: is another user's. Run this as that user, or with sudo.")


def operator_name() -> str:
    with suppress(KeyError):
        return os.environ.get("SUDO_USER") or pwd.getpwuid(os.getuid()).pw_name
    return str(os.getuid())


def _as_user_of(process: psutil.Process) -> dict[str, Any]:
    if os.geteuid() != 0:
        return {}
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    status = {name: value for name, _, value in (line.partition(":") for line in lines)}
    uid, gid = process.uids().real, process.gids().real
    # The platform of `up` may need one capability to read its Python.
    for capability in (CAP_DAC_READ_SEARCH, CAP_DAC_OVERRIDE):
        if int(status.get("CapAmb", "0"), 16) >> capability & 1:
            return {"preexec_fn": Account(uid, gid, capability).assume}
    return {"user": uid, "group": gid, "extra_groups": [*map(int, status["Groups"].split())]}


def _environment(process: psutil.Process, as_user: dict[str, Any]) -> dict[str, str]:
    """Read as the platform's user, since in a container root may not."""
    command = ["/bin/cat", f"/proc/{process.pid}/environ"]
    raw = subprocess.run(command, capture_output=True, cwd="/", env={}, **as_user).stdout
    pairs = (os.fsdecode(entry).partition("=") for entry in raw.split(b"\0"))
    return {name: value for name, _, value in pairs if name}


def _python(command: str, environment: dict[str, str]) -> str:
    """Not /proc/PID/exe, which leads out of the virtual environment."""
    if "/" in command:
        return str(Path(environment.get("PWD", "/"), command))
    return shutil.which(command, path=environment.get("PATH")) or command
