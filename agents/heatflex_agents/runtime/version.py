"""Which VOLTTRON and which heatflex are installed, found out without importing them."""

from __future__ import annotations

from importlib import metadata


def version_of(distribution: str) -> str:
    """Empty if it is not installed."""
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return ""


MODULAR = bool(version_of("volttron-core"))
HEATFLEX_VERSION = version_of("heatflex")
