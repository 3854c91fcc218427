"""Seeded random fault sequences on the twin: is any building left cold?

python -m benchmarks.fault_campaign [SEQUENCES]

Interlock, guard, tracker, PLC and plant are the product's own objects, without bus or sockets.
The plans are the planner's fallback, which needs no solver.
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measuring import timed, verdict
from heatflex.control.live_tracker import LiveTracker
from heatflex.intervals import INTERVAL_S, PLAN_LEAD_S, utc
from heatflex.messages import Forecast, Plan, PlantState
from heatflex.planning.fallback import safe_plan
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.safety.sample import BAD, GOOD, RawValues
from heatflex.simulation.plc import Plc
from heatflex.site.connections import PLC_POINTS, SENSED_POINTS, WRITTEN_POINTS, tank_points
from heatflex.site.file import load_site
from heatflex_twin.physics.plant import Plant

SITE = load_site()
STEP_S = 20
"""Coarser than the real chain's half second, so every reaction here is slower than the real one."""
FAULTY_S, CALM_S = 7200, 1800
BEGIN_S = 1_737_331_200.0
COLD_SHARE = 0.05
"""A building is cold if it lacks this much of its demand in any quarter-hour."""

TANK = tank_points(SITE.tank.sensors)
SENSORS = [*(["electric_kw"], ["speed_pct"], ["demand_kw"], TANK, TANK[:3]), *([n] for n in TANK)]
KINDS = (
    *("tracker dead", "tracker frozen", "driver dead", "state lost", "reboot", "no plans"),
    *("plan says off", "plan says full", "tracker runs wild", "server down", "writes refused"),
    *("answers lost", "stuck", "NaN", "bad quality", "signal lost", "clock stepped", "local"),
)


class Fault(NamedTuple):
    kind: str
    from_s: float
    until_s: float
    points: list[str]
    step_s: float


class Outcome(NamedTuple):
    unserved_share: float
    """In the worst quarter-hour."""
    coldest_c: float
    short_spells: int
    switches: int
    resumed: bool
    held_share: float


def draw_faults(dice: np.random.Generator) -> list[Fault]:
    """One to six, which may overlap, and last from one step to an hour and a half."""
    faults = []
    for _ in range(dice.integers(1, 7)):
        from_s = dice.uniform(0, FAULTY_S - STEP_S)
        until_s = min(FAULTY_S, from_s + STEP_S * 270 ** math.sqrt(dice.random()))
        points = SENSORS[dice.integers(len(SENSORS))]
        step_s = dice.choice([-1, 1]) * 10 ** dice.uniform(1, 5)
        faults.append(Fault(KINDS[dice.integers(len(KINDS))], from_s, until_s, points, step_s))
    return faults


class World:
    """The plant and its PLC, as the interlock's link and clock."""

    def __init__(self, seed: int, tank_c: float) -> None:
        self.plant, self.plc = Plant(SITE.nameplate(), 0.0, tank_c, seed), Plc(SITE)
        self.faults: dict[str, Fault] = {}
        self.epoch, self.time_s, self.step_s = "first boot", 0.0, 0.0
        self._shown: dict[str, tuple[object, str]] = {}

    def now_s(self) -> float:
        return BEGIN_S + self.time_s + self.step_s

    def steady_s(self) -> float:
        return self.time_s

    def patience_s(self, timeout_s: float) -> float:
        return timeout_s

    def read(self) -> RawValues:
        if "server down" in self.faults:
            raise ConnectionError("down")
        readings = self.plant.read()
        values = {name: getattr(readings, name).item() for name in SENSED_POINTS}
        values.update(zip(TANK, readings.tank_c[0].tolist(), strict=True))
        values.update({name: getattr(self.plc, name) for name in (*WRITTEN_POINTS, *PLC_POINTS)})
        raw: dict[str, tuple[object, str]] = {name: (v, GOOD) for name, v in values.items()}
        for kind, shown in (("stuck", None), ("NaN", (math.nan, GOOD)), ("bad quality", (99, BAD))):
            for name in self.faults[kind].points if kind in self.faults else ():
                raw[name] = shown or self._shown.get(name, raw[name])
        self._shown = raw
        return raw

    def write(self, values: Mapping[str, float]) -> None:
        if self.faults.keys() & {"server down", "writes refused"}:
            raise ConnectionError("refused")
        for name, value in values.items():
            setattr(self.plc, name, value)
        if "answers lost" in self.faults:
            raise ConnectionError("no answer")

    def relinquish(self, names: object) -> None:
        pass

    def close(self) -> None:
        pass


class Sequence:
    """One building through its faults, and then half an hour without any."""

    def __init__(self, seed: int, faults: list[Fault] | None = None) -> None:
        dice = self._dice = np.random.default_rng(seed)
        self.faults = draw_faults(dice) if faults is None else faults
        self.world = World(seed, dice.uniform(30, 36))
        # Up to what the heat pump can give, with a swing that the plans do not foresee.
        self._mean_kw, self._phase = dice.uniform(5, 39), dice.uniform(0, 2 * math.pi)
        rested = Switching(running=False, edge_s=-math.inf)
        state = InterlockState(mode="active", switching=rested, epoch=self.world.epoch)
        self._interlock = Interlock(SITE, self.world, self.world, state)
        self._live_tracker = LiveTracker(SITE)
        self._planned_s = math.nan

    def play(self) -> Outcome:
        world, plant = self.world, self.world.plant
        state, pump = plant.memory.state[0], plant.memory.pump[0]
        totals_kwh, edges_s, running, coldest_c, held = [], [], False, math.inf, []
        for time_s in range(0, FAULTY_S + CALM_S + 1, STEP_S):
            self._set_faults(time_s)
            self._control()
            tank_c = plant.memory.layers_c.sum() / len(plant.memory.layers_c)
            demand_kw = self._mean_kw * (1 + 0.1 * math.sin(self._phase + time_s / 1000))
            if time_s % 300 == 0:
                totals_kwh.append((state["served_kwh"], state["demand_kwh"]))
            plant.step(world.plc.scan(time_s, tank_c), demand_kw, duration_s=STEP_S)
            if running != pump["running"]:
                running = not running
                edges_s.append((time_s, running))
            coldest_c = min(coldest_c, tank_c)
            held.append(world.plc.remote_active)
        served_kwh, demand_kwh = (np.array(totals_kwh[3:]) - totals_kwh[:-3]).T
        limits_s = SITE.heat_pump.min_off_s, SITE.heat_pump.min_on_s
        short = sum(end - start < limits_s[on] for (start, on), (end, _) in pairwise(edges_s))
        lacking = float((1 - served_kwh / demand_kwh).max())
        return Outcome(lacking, coldest_c, short, len(edges_s), any(held[-6:]), np.mean(held))

    def _set_faults(self, time_s: float) -> None:
        world, before = self.world, self.world.faults
        world.time_s = time_s
        world.faults = {f.kind: f for f in self.faults if f.from_s <= time_s < f.until_s}
        world.plc.local_mode = "local" in world.faults
        world.step_s = sum(
            f.step_s for f in self.faults if f.kind == "clock stepped" and f.from_s <= time_s
        )
        for kind in sorted(before.keys() - world.faults.keys()):
            self._recover_from(kind)

    def _recover_from(self, kind: str) -> None:
        world = self.world
        if kind == "local":
            self._interlock.set_mode("active")
        if kind in ("tracker dead", "reboot"):
            self._live_tracker = LiveTracker(SITE, self._live_tracker.plans)
        if kind == "reboot":
            world.epoch = f"boot at {world.time_s}"
        if kind in ("driver dead", "state lost", "reboot"):
            state = self._interlock.state.model_copy(deep=True)
            if kind == "state lost":
                state.switching = Switching()
            self._interlock = Interlock(SITE, world, world, state)

    def _control(self) -> None:
        """What driver and tracker do between two scans of the PLC."""
        faults, interlock, now_s = self.world.faults, self._interlock, self.world.now_s()
        if faults.keys() & {"driver dead", "state lost", "reboot"}:
            return
        sample = interlock.read()
        self._plan(now_s)
        if "tracker runs wild" in faults:
            interlock.request(self._dice.choice([0.0, 0.0, -5.0, 1.0, 35.0, 500.0]))
        elif not faults.keys() & {"tracker dead", "tracker frozen"}:
            speed_pct = None
            if self._live_tracker.has_plan(now_s):
                signal = math.nan if "signal lost" in faults else math.sin(now_s / 70)
                switched_s = interlock.state.switching.edge_s + now_s - self.world.time_s
                is_obeyed = interlock.is_obeyed
                speed_pct = self._live_tracker.step(sample, signal, is_obeyed, switched_s).speed_pct
            interlock.request(speed_pct)
        interlock.act(beat=True)

    def _plan(self, now_s: float) -> None:
        start_s = (now_s + PLAN_LEAD_S) // INTERVAL_S * INTERVAL_S
        faults, past = self.world.faults, self._interlock.state.switching
        tank_c = self._interlock.sample.mean_tank_c(len(TANK))
        if start_s == self._planned_s or "no plans" in faults or math.isnan(tank_c):
            return
        self._planned_s = start_s
        since_s = min(86400.0, self.world.time_s - past.edge_s + start_s - now_s)
        state = PlantState(
            tank_c=tank_c,
            cop=SITE.heat_pump.cop,
            running=bool(past.running),
            since_switch_s=since_s,
        )
        forecast = Forecast(start=utc(start_s), heat_kw=(self._mean_kw,) * 4)
        plan = safe_plan(SITE, forecast, state, intervals=4)
        self._live_tracker.take(_as_sent(plan, faults))


def _as_sent(plan: Plan, faults: Mapping[str, Fault]) -> Plan:
    """With all the reserve that its base load leaves room for, or spoilt."""
    pump, base_kw = SITE.heat_pump, np.array(plan.base_kw)
    if faults.keys() & {"plan says off", "plan says full"}:
        base_kw[:] = 0.0 if "plan says off" in faults else pump.max_kw
    reserve_kw = np.minimum(base_kw - pump.min_kw, pump.max_kw - base_kw).clip(0)
    columns = {"on": base_kw > 0, "base_kw": base_kw, "reserve_kw": reserve_kw}
    return plan.model_copy(update={name: tuple(c.tolist()) for name, c in columns.items()})


def campaign(seeds: range) -> pd.DataFrame:
    return pd.DataFrame([Sequence(seed).play() for seed in seeds], index=seeds)


def main(count: int = 1000) -> int:
    outcomes, cpu_s = timed(lambda: campaign(range(count)))
    kinds = Counter(f.kind for seed in range(count) for f in Sequence(seed).faults)
    no_chain = [Fault("driver dead", 0, math.inf, [], 0)]
    alone = pd.DataFrame([Sequence(seed, no_chain).play() for seed in range(count)])
    print(f"{count} sequences, {kinds.total()} faults of {len(kinds)} kinds, {cpu_s:.0f} CPU s")
    figures = {
        name: {
            "cold buildings": (table["unserved_share"] > COLD_SHARE).sum(),
            "worst quarter-hour, % unserved": 100 * table["unserved_share"].max(),
            "coldest tank, °C": table["coldest_c"].min(),
            "starts and stops": table["switches"].sum(),
            "runs or pauses too short": table["short_spells"].sum(),
            "control not back at the end": (~table["resumed"]).sum(),
            "time under heatflex, %": 100 * table["held_share"].mean(),
        }
        for name, table in {"with faults": outcomes, "thermostat alone": alone}.items()
    }
    print(pd.DataFrame(figures).round(1).to_string())
    failures = {
        "no building is cold": outcomes["unserved_share"] > COLD_SHARE,
        "the minimum times hold": outcomes["short_spells"] > 0,
        "control resumes by itself": ~outcomes["resumed"],
    }
    for target, failed in failures.items():
        if failed.any():
            print(f"Seeds against '{target}': {outcomes.index[failed].tolist()}")
    return verdict({target: not failed.any() for target, failed in failures.items()})


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
