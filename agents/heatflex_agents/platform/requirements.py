"""What heatflex needs of a VOLTTRON, checked in its own Python."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterator
from configparser import ConfigParser, Error
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from heatflex.errors import InputError
from heatflex_agents.platform.findings import Finding
from heatflex_agents.runtime.version import HEATFLEX_VERSION, MODULAR, version_of

_NEEDED_DISK_GB = 0.2
_SUBJECT = "platform"


def require_supported() -> None:
    for finding in check_platform():
        if finding.level == "FAIL":
            raise InputError(f"{os.environ['VOLTTRON_HOME']}: {finding.text}")


def check_platform() -> Iterator[Finding]:
    home = Path(os.environ["VOLTTRON_HOME"])
    version = (
        version_of("volttron") or "11"
        if MODULAR
        else import_module("volttron.platform").__version__
    )
    yield Finding("ok", _SUBJECT, f"VOLTTRON {version}, heatflex {HEATFLEX_VERSION}, {sys.prefix}")
    if version.partition(".")[0] not in ("9", "11"):
        yield Finding("FAIL", _SUBJECT, "heatflex needs VOLTTRON 9 or 11. Upgrade the platform.")
    config = ConfigParser(interpolation=None, strict=False)
    with suppress(Error):
        config.read(home / "config")
    # VOLTTRON 11 writes agent-isolation-mode = True by default, and heeds only the older key.
    isolation = "secure-agent-users" if MODULAR else "agent-isolation-mode"
    if config.get("volttron", isolation, fallback="").lower() == "true":
        text = f"Agents of different users cannot share state. Turn {isolation} off."
        yield Finding("FAIL", _SUBJECT, text)
    if config.get("volttron", "message-bus", fallback="zmq") == "rmq":
        yield Finding("warn", _SUBJECT, "heatflex is untested on RabbitMQ. Prefer ZeroMQ.")
    if not MODULAR and not str(import_module("zmq").EHOSTUNREACH).isdigit():
        text = "With this pyzmq, it can stop when it sends to an agent that has just died. "
        yield Finding("warn", _SUBJECT, text + "Have systemd restart it.")
    if MODULAR and not all(map(shutil.which, ("poetry", "pip"))):
        text = "It installs agents with poetry and pip. Start it with both on its PATH."
        yield Finding("FAIL", _SUBJECT, text)
    if (free_gb := shutil.disk_usage(home).free / 1e9) < _NEEDED_DISK_GB:
        yield Finding("warn", _SUBJECT, f"Its disk has {free_gb:.2f} GB left. Make room.")
