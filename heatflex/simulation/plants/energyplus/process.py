"""Our end of the pipes to `engine`."""

from __future__ import annotations

import json
import struct
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from heatflex.errors import InputError

_PATIENCE_S = 30
# By its path, so that it loads neither numpy nor numba.
_LAUNCH = "import runpy, sys; sys.path[:] = sys.argv[2:]; runpy.run_path(sys.argv[1])['main']()"
_ENGINE = str(Path(__file__).with_name("engine.py"))


class Order(NamedTuple):
    """What EnergyPlus is to run."""

    model: dict[str, Any] | str
    """As epJSON, or as the text of an IDF file."""
    inputs: Sequence[tuple[str, str, str]]
    outputs: Sequence[tuple[str, str]]
    first_input: float = 0.0
    """Every input has this value until the first step."""
    weather: str = ""
    """The file's path; empty for a model that feels none."""


class EnergyPlusProcess:
    """It ends on `close`, when it is forgotten, or with this process."""

    def __init__(self, order: Order) -> None:
        self._request = struct.Struct(f"{len(order.inputs)}d")
        self._answer = struct.Struct(f"{len(order.outputs)}d")
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        # In a session of its own, Ctrl-C reaches only us, and we end it in order.
        self._child = subprocess.Popen(
            [sys.executable, "-I", "-c", _LAUNCH, _ENGINE, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            start_new_session=True,
        )
        self.close = weakref.finalize(self, _end, self._child, self._complaints)
        self.first_outputs = self._ask(json.dumps(order._asdict()).encode() + b"\n")

    def step(self, inputs: Sequence[float]) -> tuple[float, ...]:
        """The order's outputs after one time step with these inputs."""
        return self._ask(self._request.pack(*inputs))

    def _ask(self, request: bytes) -> tuple[float, ...]:
        assert self._child.stdin and self._child.stdout
        try:
            with suppress(OSError):  # If it has died, the missing answer tells.
                self._child.stdin.write(request)
                self._child.stdin.flush()
            answer = self._child.stdout.read(self._answer.size)
            if len(answer) < self._answer.size:
                raise InputError(f"--plant energyplus: EnergyPlus stopped ({self._last_words()}).")
        except BaseException:
            self.close()
            raise
        return self._answer.unpack(answer)

    def _last_words(self) -> str:
        code = self._child.wait()
        self._complaints.seek(0)
        lines = self._complaints.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit code {code}"


def _end(child: subprocess.Popen[bytes], complaints: IO[bytes]) -> None:
    for stream in (child.stdin, child.stdout, complaints):
        assert stream
        with suppress(OSError):
            stream.close()
    try:
        child.wait(_PATIENCE_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
