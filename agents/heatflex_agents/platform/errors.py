"""The error of a platform that fails."""

from __future__ import annotations


class PlatformError(RuntimeError):
    """VOLTTRON refused a command, or did not answer."""
