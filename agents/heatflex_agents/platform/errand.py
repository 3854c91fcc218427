"""The far end of `remote`: reads one request, does the job, and answers in lines of JSON.

Commands of other versions run this module by its name, for a hand-back too, so the name stays.
"""

from __future__ import annotations

import json
import logging
import os
import sys
from importlib import import_module

from heatflex.errors import InputError
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.runtime.version import HEATFLEX_VERSION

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


def main() -> None:
    request = json.loads(sys.stdin.readline())
    job, channel = request["job"], JobChannel(request["user"])
    logging.basicConfig(level=logging.ERROR)
    try:
        if job in _NEED_OUR_VERSION and request["version"] != HEATFLEX_VERSION:
            raise InputError(
                f"{sys.executable}: the platform's Python has heatflex {HEATFLEX_VERSION}, and "
                f"this command is of {request['version']}. Install the same version in both."
            )
        work = getattr(import_module(f"heatflex_agents.{_JOBS[job]}"), job)
        channel.tell("result", work(channel, **request["arguments"]))
    except InputError as error:
        channel.tell("input", str(error))
    except (PlatformError, OSError) as error:
        channel.tell("failed", str(error))


if __name__ == "__main__":
    main()
    os._exit(0)  # VOLTTRON's sockets would linger.
