"""Runs a command, and outlives `up` just long enough to end all that the command started.

`python -m heatflex_agents.rehearsal.reaper FOLDER ACCOUNT ENVIRONMENT COMMAND...`
Its standard input is a pipe
from `up`, which closes however `up` ends, a SIGKILL included. FOLDER is removed at the end.
"""

from __future__ import annotations

import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil

from heatflex_agents.runtime import linux
from heatflex_agents.runtime.privileges import Account

_PAUSE_S = 0.1
_GIVE_UP_S = 20.0


def keep(command: list[str], account: Account | None, environment: dict[str, str]) -> None:
    def prepare() -> None:
        # Under a shell's `&` it would stay ignored, and each agent would take a minute to stop.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if account is not None:
            account.assume()
        linux.die_with_parent()

    child = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, cwd="/", env=environment, preexec_fn=prepare
    )
    while not select.select([sys.stdin], [], [], _PAUSE_S)[0] and child.pid not in _reap():
        pass


def end_descendants() -> None:
    """Orphans become our children, so none can slip away. Nothing of theirs is worth saving."""
    deadline_s = time.monotonic() + _GIVE_UP_S
    while (left := psutil.Process().children(recursive=True)) and time.monotonic() < deadline_s:
        for process in left:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(_PAUSE_S)
        _reap()


def _reap() -> list[int]:
    ended = []
    with suppress(ChildProcessError):
        while pid := os.waitpid(-1, os.WNOHANG)[0]:
            ended.append(pid)
    return ended


def main(folder: str, account_json: str, environment_json: str, *command: str) -> None:
    linux.prctl(linux.PR_SET_CHILD_SUBREAPER, 1)
    endings = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for ending in endings:
        signal.signal(ending, lambda *_: sys.exit(0))
    account = json.loads(account_json)
    try:
        keep(list(command), account and Account(*account), json.loads(environment_json))
    finally:
        for ending in endings:
            signal.signal(ending, signal.SIG_IGN)
        end_descendants()
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
