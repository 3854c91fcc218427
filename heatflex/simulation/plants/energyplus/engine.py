"""The process in which EnergyPlus runs, one time step for each request.

It is a process of its own because EnergyPlus keeps the thread that calls it, writes files and can
abort. It reads a line of JSON, and then inputs as doubles; it answers each with its outputs. It
ends when its input closes, so it cannot outlive its parent, and it takes its files with it.
"""

from __future__ import annotations

import json
import os
import shutil
import struct
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

_WEATHER_FILE_RUN = 3
"""As against the design days on which a building's equipment is sized."""


class Engine:
    def __init__(self, order: dict[str, Any], answers: BinaryIO, folder: Path) -> None:
        from pyenergyplus.api import EnergyPlusAPI

        self._order, self._answers, self._folder = order, answers, folder
        self._api = EnergyPlusAPI()
        self._state = self._api.state_manager.new_state()
        self._request = struct.Struct(f"{len(order['inputs'])}d")
        self._answer = struct.Struct(f"{len(order['outputs'])}d")
        self._inputs: list[int] = []
        self._outputs: list[int] = []

    def run(self) -> str:
        """Returns only if EnergyPlus fails, with its complaints."""
        from pyenergyplus.dataset import weather_files

        runtime, state = self._api.runtime, self._state
        given = self._order["model"]
        model = self._folder / ("model.idf" if isinstance(given, str) else "model.epJSON")
        model.write_text(given if isinstance(given, str) else json.dumps(given))
        for name, key in self._order["outputs"]:
            self._api.exchange.request_variable(state, name, key)
        runtime.set_console_output_status(state, False)
        runtime.callback_end_zone_timestep_after_zone_reporting(state, self._on_step)
        # EnergyPlus insists on weather, of which the tank feels nothing.
        weather = self._order["weather"] or str(min(weather_files.values()))
        with (self._folder / "eplusout.err").open("w+", errors="replace") as log:
            runtime.run_energyplus(state, ["-w", weather, "-d", str(self._folder), str(model)])
            return " ".join(line.split("**")[2].strip() for line in log if "** Severe" in line)

    def _on_step(self, state: int) -> None:
        try:
            if self._api.exchange.kind_of_sim(state) != _WEATHER_FILE_RUN:
                return
            if not self._inputs:
                self._begin(state)
            if not self._api.exchange.warmup_flag(state):
                self._exchange(state)
        except (BrokenPipeError, EOFError):
            self._end(0)
        except Exception:  # EnergyPlus would swallow it and run on.
            traceback.print_exc(limit=0)
            self._end(1)

    def _begin(self, state: int) -> None:
        """Find the handles, and hold every input at its first value until the first request."""
        exchange = self._api.exchange
        if not exchange.api_data_fully_ready(state):
            return
        self._inputs = [exchange.get_actuator_handle(state, *i) for i in self._order["inputs"]]
        self._outputs = [exchange.get_variable_handle(state, *o) for o in self._order["outputs"]]
        if -1 in self._inputs + self._outputs:
            raise LookupError("this version lacks a variable or an actuator of the model")
        for handle in self._inputs:
            exchange.set_actuator_value(state, handle, self._order["first_input"])
        # Early, so that not even a kill leaves files. Those that are open stay usable.
        shutil.rmtree(self._folder, ignore_errors=True)

    def _exchange(self, state: int) -> None:
        exchange = self._api.exchange
        values = [exchange.get_variable_value(state, handle) for handle in self._outputs]
        self._answers.write(self._answer.pack(*values))
        request = sys.stdin.buffer.read(self._request.size)
        if len(request) < self._request.size:
            raise EOFError
        for handle, value in zip(self._inputs, self._request.unpack(request), strict=True):
            exchange.set_actuator_value(state, handle, value)

    def _end(self, code: int) -> NoReturn:
        """At once: EnergyPlus's own ending only writes reports."""
        shutil.rmtree(self._folder, ignore_errors=True)
        sys.stderr.flush()
        os._exit(code)


def main() -> None:
    # What EnergyPlus prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    order = json.loads(sys.stdin.buffer.readline())
    with tempfile.TemporaryDirectory(prefix="heatflex-energyplus-") as folder:
        sys.exit(Engine(order, answers, Path(folder)).run() or "it ended without a reason")
