"""Having a job done in the platform's own Python, as its user and with its environment."""

from __future__ import annotations

import json
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from heatflex.errors import InputError
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.home import Home, operator_name
from heatflex_agents.runtime.version import HEATFLEX_VERSION

Say = Callable[[str], None]

_NO_HEATFLEX = 3
_START = (
    "import importlib.util as u, runpy, sys\n"
    f"u.find_spec('heatflex_agents') or sys.exit({_NO_HEATFLEX})\n"
    "runpy.run_module('heatflex_agents.platform.errand', run_name='__main__')"
)


def run_job(home: Home, job: str, say: Say, **arguments: Any) -> Any:
    """The job's result. If this process is interrupted or killed, the job rolls itself back."""
    request = {"job": job, "arguments": arguments, "user": operator_name()}
    request["version"] = HEATFLEX_VERSION
    platform = home.running()
    with home.turn() as lock, tempfile.TemporaryFile("w+", errors="replace") as noise:
        try:
            process = subprocess.Popen(
                [platform.python, "-c", _START],
                env=platform.environment,
                cwd="/",
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=noise,
                text=True,
                pass_fds=[lock],
                start_new_session=True,
                **platform.as_user,
            )
        except OSError as error:
            raise PlatformError(f"{platform.python}: cannot be run ({error.strerror}).") from None
        kind, body = _converse(process, json.dumps(request), say)
        noise.seek(0)
        last_words = " ".join(noise.read().splitlines()[-3:])
    if kind == "result":
        return body
    if kind == "input":
        raise InputError(body)
    if process.returncode == _NO_HEATFLEX:
        raise InputError(
            f"{platform.python}: the platform's Python has no heatflex. "
            f"Install it there: {platform.python} -m pip install /path/to/checkout"
        )
    raise PlatformError(body or f"{job} ended with exit code {process.returncode}: {last_words}")


def _converse(process: subprocess.Popen[str], request: str, say: Say) -> tuple[str, Any]:
    assert process.stdin is not None and process.stdout is not None
    try:
        with suppress(BrokenPipeError):
            print(request, file=process.stdin, flush=True)
        return _listen(process.stdout, say)
    except KeyboardInterrupt:
        process.stdin.close()
        return _listen(process.stdout, say)
    finally:
        with suppress(BrokenPipeError):
            process.stdin.close()
        process.wait()


def _listen(lines: IO[str], say: Say) -> tuple[str, Any]:
    for line in lines:
        with suppress(ValueError):  # Something may print as Python starts.
            kind, body = json.loads(line)
            if kind != "say":
                return kind, body
            say(body)
    return "failed", None
