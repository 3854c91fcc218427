"""VOLTTRON's own command line, for the platform that VOLTTRON_HOME names."""

from __future__ import annotations

import sys
import tempfile

from gevent import subprocess

from heatflex_agents.platform.version import VCTL_MODULE

_TIMEOUT_S = 180


class PlatformError(RuntimeError):
    """VOLTTRON refused a command, or did not answer."""


def vctl(*arguments: object) -> str:
    """Run a command and return what it prints."""
    words = [str(argument) for argument in arguments]
    command = [sys.executable, "-c", f"from {VCTL_MODULE} import _main; _main()", *words]
    try:
        # vctl needs a working directory that it can write to.
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_TIMEOUT_S,
            )
    except subprocess.TimeoutExpired:
        raise PlatformError(f"vctl {' '.join(words)}: no end within {_TIMEOUT_S} s.") from None
    if done.returncode:
        raise PlatformError(
            f"vctl {' '.join(words)} failed with exit code {done.returncode}. "
            f"The platform's log has the cause. {done.stderr.strip()}"
        )
    return str(done.stdout)
