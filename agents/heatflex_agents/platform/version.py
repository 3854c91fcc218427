"""Which VOLTTRON is installed, found out without importing it."""

from __future__ import annotations

from importlib import metadata


def _is_installed(distribution: str) -> bool:
    try:
        metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return False
    return True


MODULAR = _is_installed("volttron-core")
VCTL_MODULE = (
    "volttron.client.commands.control" if MODULAR else "volttron.platform.control.control_parser"
)
