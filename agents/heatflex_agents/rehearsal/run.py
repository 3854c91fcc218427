"""One run of `up`, seen from the command's own process, which also plays the plant."""

from __future__ import annotations

import asyncio
import json
import logging
import signal
import sys
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

import pandas as pd

from heatflex.accounting.decisions import DecisionLog
from heatflex.messages import Forecast, Plan
from heatflex.simulation.inputs import Inputs
from heatflex.simulation.plants.choice import PlantChoice
from heatflex.site import Site
from heatflex.storage import write_atomically
from heatflex_agents.rehearsal.agent_settings import pace_of, write_agent_settings
from heatflex_agents.rehearsal.compiled_code import Compilers
from heatflex_agents.rehearsal.paced_plant import PacedPlant
from heatflex_agents.rehearsal.sandbox import Sandbox
from heatflex_agents.rehearsal.telemetry import linger_s, rescue_spool, send_the_rest
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.privileges import CAP_DAC_OVERRIDE
from heatflex_agents.runtime.topics import Award, Health, Prediction, Tracking, Withdrawal

log = logging.getLogger(__name__)

LOG_NAME = "volttron.log"
_START_TIMEOUT_S = 600
_TAKEOVER_TIMEOUT_S = 10
_DEATHS_AT_START = 3
_RESTARTS_AN_HOUR = 3
_LONGEST_LINE = 2**24
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class RunError(RuntimeError):
    """The private platform did not start, or ended before its time."""


@dataclass(frozen=True)
class Order:
    site: Site
    inputs: Inputs
    plant: PlantChoice
    end: datetime
    speed: float
    seed: int
    out: Path


async def first_of(*works: Awaitable[None]) -> None:
    """Run all until one ends or fails."""
    tasks = [asyncio.ensure_future(work) for work in works]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()


class Run:
    overheard: tuple[str, ...] = ()
    """Topics that a subclass wants to be told of, as `overheard`, with the time of receipt."""

    def __init__(
        self, order: Order, say: Callable[[str], None], advance: Callable[[float], None]
    ) -> None:
        self.decisions = DecisionLog()
        self.failure = ""
        self._order, self._say, self._advance = order, say, advance
        self._paced: PacedPlant | None = None
        self._pids: dict[str, int] = {}
        self._healthy: set[str] = set()
        self._problems: set[str] = set()
        self._deaths: Counter[str] = Counter()
        self._crashes_s: list[float] = []
        self._has_plan = self._announced = False

    def play(self) -> pd.DataFrame | None:
        """The trace so far, however the run ends; None if plant time never started.

        From then on, signals are ignored, so that a second Ctrl-C does not cost the results.
        """
        self._sandbox = Sandbox()
        self._reaper: Popen[bytes] | None = None
        self._clock = Clock(pace_of(self._order.inputs, self._order.speed, self._sandbox))
        self._compilers = Compilers(self._order.site, self._order.inputs)
        try:
            asyncio.run(self._until_ended())
            if self._paced is not None and self._paced.share_done:
                send_the_rest(self._settings, self._paced.twin.time_s, self._order.out)
        finally:
            for ending in _ENDINGS:
                signal.signal(ending, signal.SIG_IGN)
            self._end_platform()
            self._compilers.stop()
            self._sandbox.remove()
            if self._paced is not None:
                self._paced.twin.close()
        return None if self._paced is None or not self._paced.share_done else self._paced.trace()

    async def _until_ended(self) -> None:
        work = asyncio.ensure_future(self._run())
        for ending in _ENDINGS:
            if ending != signal.SIGHUP or signal.getsignal(ending) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(ending, work.cancel)
        try:
            await work
            await asyncio.sleep(linger_s(self._order.site.telemetry, self._order.speed))
        except asyncio.CancelledError:
            self._say("Stopping")
        except RunError as error:
            self.failure = f"{error} See {self._order.out / LOG_NAME}."
        finally:
            if self._paced is not None and self._paced.share_done:
                rescue_spool(self._settings, self._order.out)
            # Before the server goes, or the agents would report it lost.
            self._end_platform()
            if self._paced is not None:
                await self._paced.server.stop()

    def _end_platform(self) -> None:
        if self._reaper is not None and self._reaper.stdin is not None:
            self._reaper.stdin.close()
            self._reaper.wait()

    async def _run(self) -> None:
        order, sandbox = self._order, self._sandbox
        self._say("Starting the twin's OPC-UA server and a private VOLTTRON")
        (order.out / "endpoints.json").unlink(missing_ok=True)
        paced = self._paced = PacedPlant(
            order.site, order.inputs, order.plant, order.seed, self._clock, order.end.timestamp()
        )
        await paced.server.start()
        assert self._clock.pace is not None
        sandbox.build()
        settings = self._settings = write_agent_settings(
            order.site, order.inputs, order.end, self._clock.pace, paced.server.url, sandbox
        )
        (sandbox.inputs / "settings.json").write_text(settings.model_dump_json())
        sandbox.hand_over()
        await first_of(self._host(), self._direct(paced))

    async def _host(self) -> None:
        """Start the platform's side, and take in what it tells."""
        sandbox, package = self._sandbox, "heatflex_agents.rehearsal"
        if sandbox.account and sandbox.account.capability == CAP_DAC_OVERRIDE:
            log.warning(
                "Only root can read this Python, and the system offers no right to merely read. "
                "VOLTTRON runs unprivileged, but file permissions do not bind it."
            )
        host = [sandbox.python, "-m", f"{package}.host", sandbox.inputs / "settings.json"]
        host += self.overheard
        # The reaper stays root, so it runs nothing that the platform's user could have changed.
        reaper = [
            sys.executable,
            "-m",
            f"{package}.reaper",
            sandbox.root,
            json.dumps(sandbox.account),
        ]
        with (self._order.out / LOG_NAME).open("wb") as log_file:
            self._reaper = Popen(
                [*map(str, reaper), json.dumps(sandbox.environment()), *map(str, host)],
                stdin=PIPE,
                stdout=PIPE,
                stderr=log_file,
                start_new_session=True,
            )
        reader = asyncio.StreamReader(_LONGEST_LINE)
        await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), self._reaper.stdout
        )
        async for line in reader:
            if line.endswith(b"\n"):
                self._take(*json.loads(line))
        raise RunError("The private platform ended unexpectedly.")

    async def _direct(self, paced: PacedPlant) -> None:
        def all_ready() -> bool:
            return self._has_plan and self._healthy == set(self._pids) == set(self._settings.roles)

        await self._compilers.finish()
        self._sandbox.add_compiled_code()
        if not await _comes_true(all_ready, _START_TIMEOUT_S):
            raise RunError(f"The agents were not ready within {_START_TIMEOUT_S} s.")
        self._clock.release()
        announcing = asyncio.ensure_future(self._announce(paced))
        try:
            await paced.play()
        finally:
            announcing.cancel()

    async def _announce(self, paced: PacedPlant) -> None:
        plc = paced.server.plc
        await _comes_true(lambda: plc.remote_active, _TAKEOVER_TIMEOUT_S)
        self._announced = True
        self._write_endpoints()
        self._say(f"Running at {paced.server.url}; see {self._order.out / 'endpoints.json'}")

    def _take(self, kind: str, body: Any) -> None:
        assert self._paced is not None
        match kind.partition("/"):
            case "tracking", _, _:
                self._paced.take_tracking(Tracking.model_validate(body))
                self._advance(self._paced.share_done)
            case "forecast", _, _:
                self.decisions.add_forecast(Forecast.model_validate(body))
            case "prediction", _, _:
                prediction = Prediction.model_validate(body)
                self.decisions.add_state(prediction.start, prediction.state)
            case "award", _, _:
                self.decisions.add_offer(Award.model_validate(body))
            case "plan", _, _:
                self.decisions.add_plan(Plan.model_validate(body))
                self._has_plan = True
            case "withdrawal", _, _:
                lost = Withdrawal.model_validate(body)
                self.decisions.add_withdrawal(lost.start, lost.reserve_kw)
            case "health", _, role:
                self._take_health(role, Health.model_validate(body))
            case "pids", _, _:
                self._pids = body
                self._write_endpoints()
            case "died", _, _:
                self._take_death(**body)
            case "ended", _, _:
                self._take_platform_end(body)
            case "step", _, _:
                self._say(body)
            case "failed", _, _:
                raise RunError(body)
        for warning in self.decisions.warnings.keys() - self._problems:
            self._problems.add(warning)
            log.warning(warning)

    def _take_health(self, role: str, health: Health) -> None:
        if self._clock.held:
            for kind in health.problems.keys() & {"start", "forecast"}:
                raise RunError(f"The {role} agent does not start: {health.problems[kind]}")
            # Until all are there, each has the others' absence to report.
            if "settings" not in health.problems:
                self._healthy.add(role)
            return
        found = {f"{role}: {problem}" for problem in health.problems.values()}
        self.decisions.add_warnings(found - self._problems)

    def _take_death(self, role: str, exit_code: int | None) -> None:
        self._healthy.discard(role)
        self._deaths[role] += 1
        if self._clock.held and self._deaths[role] >= _DEATHS_AT_START:
            raise RunError(f"The {role} agent does not start (exit code {exit_code}).")
        self.decisions.add_warnings([f"The {role} agent died and was restarted."])

    def _take_platform_end(self, exit_code: int) -> None:
        """Unless this raises, VOLTTRON is started again, as systemd would after a crash."""
        now_s = time.monotonic()
        self._crashes_s = [*(then_s for then_s in self._crashes_s if now_s - then_s < 3600), now_s]
        if not exit_code or self._clock.held or len(self._crashes_s) > _RESTARTS_AN_HOUR:
            raise RunError(f"VOLTTRON ended with exit code {exit_code}.")
        self.decisions.add_warnings(["VOLTTRON died and was restarted."])

    def _write_endpoints(self) -> None:
        if self._paced is None or not self._announced:
            return
        endpoints = {
            "format_version": 1,
            "volttron_home": str(self._sandbox.volttron_home),
            "vctl": str(self._sandbox.python.with_name("vctl")),
            "opcua_url": self._paced.server.url,
            "points": self._paced.server.node_ids,
            "pids": self._pids,
        }
        write_atomically(self._order.out / "endpoints.json", json.dumps(endpoints, indent=2) + "\n")


async def _comes_true(condition: Callable[[], bool], timeout_s: float) -> bool:
    loop = asyncio.get_running_loop()
    deadline_s = loop.time() + timeout_s
    while not condition() and loop.time() < deadline_s:
        await asyncio.sleep(0.05)
    return condition()
