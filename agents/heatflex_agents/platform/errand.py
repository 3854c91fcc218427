"""The far end of `remote`: reads one request, does the job, and answers in lines of JSON."""

from __future__ import annotations

import json
import logging
import os
import sys
from contextlib import suppress
from importlib import import_module
from select import select
from typing import Any

from heatflex.errors import InputError
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.version import HEATFLEX_VERSION

_JOBS = {
    "install": "platform.deploy",
    "uninstall": "platform.deploy",
    "apply": "platform.deploy",
    "roll_back": "platform.deploy",
    "set_mode": "platform.operate",
    "status": "platform.operate",
    "examine_platform": "doctor.platform",
    "examine_site": "doctor.site",
    "propose_points": "doctor.site",
}
_NEED_OUR_VERSION = ("install", "apply", "examine_platform")


class Errand:
    """A job's line to the command that asked for it."""

    def __init__(self, user: str) -> None:
        self.user = user
        # VOLTTRON prints, too.
        self._answers = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def say(self, text: str) -> None:
        self.tell("say", text)

    def check(self) -> None:
        """Call it between steps, where giving up is safe."""
        if select([sys.stdin], [], [], 0)[0]:
            raise PlatformError("Interrupted.")

    def tell(self, kind: str, body: Any) -> None:
        with suppress(BrokenPipeError), open(self._answers, "w", closefd=False) as answers:
            print(json.dumps([kind, body]), file=answers)


def main() -> None:
    request = json.loads(sys.stdin.readline())
    job, errand = request["job"], Errand(request["user"])
    logging.basicConfig(level=logging.ERROR)
    try:
        if job in _NEED_OUR_VERSION and request["version"] != HEATFLEX_VERSION:
            raise InputError(
                f"{sys.executable}: the platform's Python has heatflex {HEATFLEX_VERSION}, and "
                f"this command is of {request['version']}. Install the same version in both."
            )
        work = getattr(import_module(f"heatflex_agents.{_JOBS[job]}"), job)
        errand.tell("result", work(errand, **request["arguments"]))
    except InputError as error:
        errand.tell("input", str(error))
    except (PlatformError, OSError) as error:
        errand.tell("failed", str(error))


if __name__ == "__main__":
    main()
    os._exit(0)  # VOLTTRON's sockets would linger.
