"""Solving and training happen in a worker process.

A solver holds the interpreter's lock, which would silence its agent; and only a process can be
ended at a deadline. Requests and answers are lines of JSON.
"""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from typing import Any

import gevent
from gevent.subprocess import PIPE, Popen

from heatflex_agents.runtime.settings import Settings

_START_TIMEOUT_S = 300.0


class WorkerError(Exception):
    """The job gave no result. The message is the cause, as a clause."""


class Worker:
    """One long-lived process for one of the jobs in `heatflex_agents.jobs`."""

    def __init__(self, job: str, settings: Settings) -> None:
        self._job, self._settings = job, settings
        self._process: Any = None
        self._warm = False

    def start(self) -> None:
        """Have a process load its libraries, without waiting for it."""
        if self._process is not None and self._process.poll() is None:
            return
        self.stop()
        command = [sys.executable, "-m", "heatflex_agents.jobs", self._job]
        # Linux shares processor time by session, so a solve then takes none from the tracker's.
        self._process = Popen(command, stdin=PIPE, stdout=PIPE, start_new_session=True)
        self._send(self._settings.model_dump(mode="json"))

    def stop(self) -> None:
        process, self._process, self._warm = self._process, None, False
        if process is not None:
            process.kill()
            process.wait()
            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    pipe.close()

    def run(self, request: dict[str, Any], deadline_s: float) -> Any:
        """The job's result. At `deadline_s` of wall time the process is killed and replaced."""
        self.start()
        try:
            if not self._warm:
                with gevent.Timeout(_START_TIMEOUT_S, WorkerError("its worker did not start")):
                    self._receive()
                self._warm = True
            with gevent.Timeout(deadline_s, WorkerError("it ran past its deadline")):
                self._send(request)
                answer = self._receive()
        except WorkerError:
            self.stop()
            self.start()
            raise
        if "error" in answer:
            raise WorkerError(answer["error"])
        return answer["result"]

    def _send(self, request: dict[str, Any]) -> None:
        # A worker that has died shows when its answer is read.
        with suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(request).encode() + b"\n")
            self._process.stdin.flush()

    def _receive(self) -> Any:
        line = self._process.stdout.readline()
        if not line.endswith(b"\n"):
            raise WorkerError("its worker process died")
        return json.loads(line)
