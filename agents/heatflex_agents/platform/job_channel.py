"""A job's line to the command that asked for it."""

from __future__ import annotations

import json
import os
import sys
from contextlib import suppress
from select import select
from typing import Any

from heatflex_agents.platform.errors import PlatformError


class JobChannel:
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
