"""The agents on a real VOLTTRON: from signal to OPC-UA write, and memory over three plant days.

python -m benchmarks.live [latency] [memory] [--speed X]
"""

from __future__ import annotations

import argparse
import asyncio
import math
import os
import tempfile
import time
from collections import Counter
from contextlib import suppress
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from asyncua.common.callback import CallbackType

from benchmarks.measuring import verdict
from benchmarks.rig import Rig
from heatflex.intervals import INTERVAL_S, SIGNAL_STEP_S
from heatflex.site import Site
from heatflex.site.file import load_site
from heatflex_agents.runtime.topics import ROLES

SIGNALS = 300
LATENCY_SPEED = 4
"""A signal every half second: four times the samples, and four times the agents' work."""
JUMP_PCT = 4
DAYS = 3
DAY_S = 86400


def bid_for_ever(site: Site, solves: Any) -> None:
    """What the bidder's worker does once a day, and like it in a session of its own."""
    os.setsid()
    from heatflex.simulation.loop import Simulation
    from heatflex.simulation.synthetic import synthetic_inputs

    run = Simulation(site, synthetic_inputs(site))
    start = run.inputs.day_start()
    run.twin.observe(run.plant.read())
    forecast = run.forecast(start)
    state = run.twin.predict(start, forecast)
    while psutil.Process().ppid() > 1:
        run.bidder.bid(forecast, state, run.monitor.statistics())
        solves.value += 1


class Bench(Rig):
    overheard = ("signal",)

    def __init__(self, parts: list[str], speed: float, out: Path) -> None:
        super().__init__(load_site(), 24 * DAYS + 12, LATENCY_SPEED, out)
        self._parts, self._speed = parts, speed
        self.targets: dict[str, bool] = {}

    async def script(self) -> None:
        for part in self._parts:
            await {"latency": self._latency, "memory": self._memory}[part]()
            print(f"Load average over 1, 5 and 15 min: {np.round(os.getloadavg(), 1)}", flush=True)

    async def _latency(self) -> None:
        context = get_context("spawn")
        solves = context.Value("i", 0)
        solver = context.Process(target=bid_for_ever, args=(self._order.site, solves), daemon=True)
        solver.start()
        try:
            assert await self.until(lambda: solves.value, 600), "the solver did not start"
            await self.change_clock(30)
            assert await self.until(self._sells_reserve, 600), "no reserve was held"
            before = solves.value
            delays_ms = await self._time_signals()
        finally:
            solver.kill()
            solver.join()
        print(f"{SIGNALS} signals; {solves.value - before} bids were solved meanwhile.")
        table = pd.DataFrame(
            {
                name: np.percentile(ms, [50, 90, 99, 100], method="higher")
                for name, ms in delays_ms.items()
            },
            index=["median ms", "90 % ms", "99 % ms", "longest ms"],
        ).T
        print(table.round(1).to_string())
        slow_ms = table.loc["to the OPC-UA write", "99 % ms"]
        self.targets["signal to write under 100 ms at the 99th percentile"] = slow_ms < 100

    def _sells_reserve(self) -> bool:
        """Now and in the next interval, with the compressor's start behind it."""
        plan, tracking = self.latest["plan"], self.latest.get("tracking", {})
        is_next = _seconds(plan["start"]) > self.clock.now_s()
        return is_next and min(plan["reserve_kw"][0], tracking.get("reserve_kw", 0)) >= 1

    async def _time_signals(self) -> dict[str, list[float]]:
        """The signal swings fully each time, so that each one needs a write that can be told.

        Times count from the moment at which a signal is due. One that is never answered counts
        as infinitely late.
        """
        leg = await self.change_clock(LATENCY_SPEED)
        first_s = (self.clock.now_s() // SIGNAL_STEP_S + 5) * SIGNAL_STEP_S
        swings = np.resize([1.0, -1.0], SIGNALS + 4)
        self.signal_from(first_s - 2 * SIGNAL_STEP_S)[: len(swings)] = swings
        times_s = first_s + SIGNAL_STEP_S * np.arange(SIGNALS)
        due_s = leg.wall_s + (times_s - leg.steady_s) / leg.speed
        heard_s: dict[float, float] = {}
        self.listeners["signal"] = [lambda at, body: heard_s.setdefault(_seconds(body["time"]), at)]
        writes = self._watch_writes()
        await asyncio.sleep(due_s[-1] - time.monotonic() + 2)
        self.listeners["signal"] = []

        written_s, speeds_pct = np.array(writes).T
        jumps_pct = np.diff(speeds_pct, prepend=speeds_pct[0])
        answered_s = [
            min(written_s[(written_s > due) & (jumps_pct * swing >= JUMP_PCT)], default=math.inf)
            for due, swing in zip(due_s, swings, strict=False)
        ]
        received_s = [heard_s.get(time_s, math.inf) for time_s in times_s]
        return {
            "to a bare subscriber": list(1000 * (received_s - due_s)),
            "to the OPC-UA write": list(1000 * (answered_s - due_s)),
        }

    def _watch_writes(self) -> list[tuple[float, float]]:
        writes: list[tuple[float, float]] = []

        def note(event: Any, dispatcher: Any) -> None:
            for write in event.request_params.NodesToWrite:
                if write.NodeId.Identifier == "speed_setpoint_pct":
                    writes.append((time.monotonic(), write.Value.Value.Value))

        server = self.paced.server._server
        assert server is not None
        server.subscribe_server_callback(CallbackType.PreWrite, note)
        return writes

    async def _memory(self) -> None:
        began_s, pids = self.clock.now_s(), dict(self._pids)
        self.thin_signal(DAYS * DAY_S)
        heard: Counter[str] = Counter()
        for topic in ("plan", "award", "tracking"):
            self.listeners[topic].append(lambda *_, topic=topic: heard.update([topic]))  # type: ignore[misc]
        await self.change_clock(self._speed)
        rows = []
        while (day := (self.clock.now_s() - began_s) / DAY_S) < DAYS:
            held = self.paced.server.plc.remote_active
            rows.append({"day": int(day) + 1, "held": held, **self._resident_mb()})
            await asyncio.sleep(1)
        samples = pd.DataFrame(rows).set_index("day")
        held_share = samples.pop("held").mean()
        samples["all agents"] = samples[list(ROLES)].sum(axis=1)
        table = samples.groupby("day").median().T.add_prefix("median MB, day ")
        table["peak MB"] = samples.max()
        print(table.round().astype(int).to_string())
        print(
            f"At speed {self._speed:g} the agents held the plant {held_share:.0%} of the time. "
            f"Heard {dict(heard)}; {DAYS * DAY_S // INTERVAL_S} plans were due."
        )
        first_mb, *_, last_mb, peak_mb = table.loc["all agents"]
        self.targets |= {
            "all agents with their workers under 1.5 GB at the peak": peak_mb < 1500,
            "the third day within 5 % of the first": last_mb <= 1.05 * first_mb,
            "no agent was restarted, which would hide a leak": pids == self._pids,
            "the agents held the plant for 90 % of the time": held_share >= 0.9,
        }

    def _resident_mb(self) -> dict[str, float]:
        """With each agent's workers. Shared libraries count once for each process."""
        sizes_mb = dict.fromkeys((*ROLES, "VOLTTRON itself"), 0.0)
        for role in ROLES:
            with suppress(psutil.Error):
                agent = self.agent(role)
                for process in (agent, *agent.children(recursive=True)):
                    sizes_mb[role] += process.memory_info().rss / 1e6
        with suppress(psutil.Error):
            sizes_mb["VOLTTRON itself"] = self.platform().memory_info().rss / 1e6
        return sizes_mb


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp.replace("Z", "+00:00")).timestamp()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["latency", "memory"])
    parser.add_argument("--speed", type=float, default=240, help="of the memory run")
    parser.add_argument("--out", type=Path, help="a folder to keep the platform's log in")
    given = parser.parse_args()
    if unknown := set(given.parts) - {"latency", "memory"}:
        parser.error(f"{unknown.pop()} is neither latency nor memory")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(given.parts, given.speed, given.out or Path(folder))
        bench.run()
    return verdict(bench.targets)


if __name__ == "__main__":
    raise SystemExit(main())
