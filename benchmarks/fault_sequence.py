"""One building through its faults, on the product's own interlock, tracker, PLC and plant."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, get_args

import numpy as np

from benchmarks.fault_world import (
    BUILDING_SITE,
    FAULTY_S,
    GRID_LIMIT_KW,
    KINDS,
    PLANT_KINDS,
    ROOMS,
    SITE,
    STEP_S,
    TANK,
    Fault,
    World,
    draw_events,
    draw_faults,
    draw_room_faults,
)
from heatflex.control.live_tracker import LiveTracker
from heatflex.intervals import INTERVAL_S, PLAN_LEAD_S, interval_start_s, utc
from heatflex.messages import Forecast, Plan, PlantState
from heatflex.planning.fallback import safe_plan
from heatflex.safety.interlock import Interlock, InterlockState, Switching
from heatflex.site import Site
from heatflex.site.cooling import Duty

CALM_S = 1800
LONGEST_CALM_S = 3900
"""A compressor that has failed and then stands is left to the PLC for an hour."""
_LONGEST_S = 12 * 3600
_HELD_LATELY_STEPS = 6
_DRIVER_FAULTS = {"driver dead", "state lost", "reboot"}
_DROP_THE_OFFSET = {"tracker dead", "tracker frozen", "server down", "local", *_DRIVER_FAULTS}
_OFFSETS_K = (-1.0, -1.0, -0.5, 0.5, 1.0, 1.0)
"""A plan takes the next one each quarter-hour."""


class Step(NamedTuple):
    """What was true at the end of one step."""

    served_kwh: float
    demand_kwh: float
    tank_c: float
    running: bool
    held: bool
    is_dead: bool
    """A plant fault keeps the compressor from running."""
    is_called: bool
    is_stopped: bool
    is_seen: bool
    """Whether the driver has a good reading of the compressor."""
    claims_control: bool
    claims_reserve: bool
    offset_k: float
    room_c: float
    must_drop_offset: bool
    compressors: int
    """A bit for each that runs."""
    lack_k: float
    """How far the tank is beyond the limit that the building needs."""
    coldest_sensor_c: float
    is_limited: bool
    electric_kw: float
    is_left_to_unit: bool
    """heatflex allows it to run, and its own controller decides."""


class Outcome(NamedTuple):
    unserved_share: float
    """In the worst quarter-hour."""
    coldest_c: float
    switches: int
    short_spells: int
    """Runs and pauses below their minimum, but for runs that a plant fault or a limit ended."""
    own_short_spells: int
    """Those of them that ended while heatflex had the plant."""
    after_unseen_restart: int
    """Those of its own that began as a trip ended, while the driver could see nothing."""
    calm_s: float
    """From the faults' end until heatflex has the plant; at least `CALM_S`, and inf if never."""
    held_share: float
    false_reserve_s: float
    """The longest that a reserve was claimed for a compressor that could not run."""
    unanswered_s: float
    """The longest that heatflex called for a tripped compressor without handing it back."""
    unnoticed_stop_s: float
    resets: int
    blocked_resets: int
    """Broken off by heatflex taking the plant, or never made."""
    largest_offset_k: float
    stray_offset_s: float
    """The longest that an offset stayed without tracker, driver, link or a room sensor."""
    coldest_room_c: float
    cold_unanswered_s: float
    """As `unanswered_s`, but only while the tank was beyond its band."""
    warmest_c: float
    coldest_sensor_c: float
    over_limit_s: float
    """The longest that the plant drew more than the grid operator allowed."""


class Sequence:
    """Without `faults`, they are drawn. Plant faults come on top of the seed's other faults."""

    def __init__(
        self,
        seed: int,
        faults: list[Fault] | None = None,
        plant_faults: bool = False,
        has_heatflex: bool = True,
        has_building: bool = False,
        site: Site = SITE,
    ) -> None:
        site = self._site = BUILDING_SITE if has_building else site
        dice = self._dice = np.random.default_rng(seed)
        self.faults = draw_faults(dice, KINDS, 6) if faults is None else [*faults]
        if plant_faults:
            self.faults += draw_faults(np.random.default_rng([seed, 1]), PLANT_KINDS, 2)
        if has_building and faults is None:
            self.faults += draw_room_faults(np.random.default_rng([seed, 2]))
        self.faults += draw_events(np.random.default_rng([seed, 3]), site) if faults is None else []
        tank, pump = site.tank, site.heat_pump
        tank_c = tank.min_c + dice.uniform(0.2, 0.8) * (tank.max_c - tank.min_c)
        self.world = World(seed, tank_c, site)
        # Up to what the heat pump can give, with a swing that the plans do not foresee.
        self._mean_kw = dice.uniform(5, 39) * pump.max_kw / SITE.heat_pump.max_kw
        self._phase = dice.uniform(0, 2 * math.pi)
        rested = Switching(running=False, edge_s=-math.inf)
        state = InterlockState(mode="active", switching=rested, epoch=self.world.epoch)
        self.interlock = Interlock(site, self.world, self.world, state)
        self._in_duty = {duty: site.in_duty(duty) for duty in get_args(Duty)}
        self._planned_for = self._in_duty[self.interlock.duty]
        self._live_tracker, self._has_heatflex = LiveTracker(self._planned_for), has_heatflex
        self._planned_s = math.nan
        self.steps: list[Step] = []

    def play(self) -> Outcome:
        world, over_s, calm_s = self.world, FAULTY_S, math.inf
        has_plant_faults = any(
            fault.kind in (*PLANT_KINDS, "cooling begins") for fault in self.faults
        )
        for time_s in range(0, _LONGEST_S, STEP_S):
            self.steps.append(self._step(time_s))
            # A plant fault is not over before the tank is back in its band.
            if has_plant_faults and (world.is_latched or self.steps[-1].lack_k > 0):
                over_s = max(over_s, time_s)
            if time_s - over_s >= CALM_S:
                if any(step.held for step in self.steps[-_HELD_LATELY_STEPS:]):
                    calm_s = time_s - over_s
                    break
                if not self._has_heatflex or time_s - over_s >= LONGEST_CALM_S:
                    break
        return _outcome(self.steps, world, calm_s)

    def _step(self, time_s: float) -> Step:
        world, before = self.world, self.world.faults
        world.suffer(time_s, self.faults)
        for kind in sorted(before.keys() - world.faults.keys()):
            self._recover_from(kind)
        is_up = self._has_heatflex and not world.faults.keys() & _DRIVER_FAULTS
        claims_reserve = is_up and self._control()
        is_stopped = world.twin.is_stopped
        is_dead = world.is_tripped or is_stopped
        world.advance(self._mean_kw * (1 + 0.1 * math.sin(self._phase + time_s / 1000)))
        truth, points = world.twin.truth(), world.twin.points()
        site = self._in_duty[world.twin.duty]
        needed_c = site.tank.max_c if site.cools else site.tank.min_c
        return Step(
            served_kwh=truth.served_kwh,
            demand_kwh=truth.demand_kwh,
            tank_c=truth.tank_c,
            running=truth.running,
            held=world.plc.remote_active and not is_stopped,
            is_dead=is_dead,
            is_called=world.plc.command_pct > 0,
            is_stopped=is_stopped,
            is_seen=is_up and "speed_pct" in self.interlock.sample.values,
            claims_control=is_up and not self.interlock.cause,
            claims_reserve=claims_reserve,
            offset_k=world.twin.offset_in_force_k,
            room_c=truth.room_c,
            must_drop_offset=_must_drop_offset(world.faults),
            compressors=int(truth.compressors) or int(truth.running),
            lack_k=site.warming_sign * (needed_c - truth.tank_c),
            coldest_sensor_c=min(points[name] for name in TANK),
            is_limited="grid limit" in world.faults,
            electric_kw=points["electric_kw"],
            is_left_to_unit=site.heat_pump.decides_itself and world.plc.speed_setpoint_pct > 0,
        )

    def _recover_from(self, kind: str) -> None:
        world = self.world
        if kind == "local":
            self.interlock.set_mode("active")
        if kind in ("tracker dead", "reboot"):
            self._live_tracker = LiveTracker(self._planned_for, self._live_tracker.plans)
        if kind == "reboot":
            world.epoch = f"boot at {world.time_s}"
        if kind in _DRIVER_FAULTS:
            state = self.interlock.state.model_copy(deep=True)
            if kind == "state lost":
                state.switching = Switching()
            self.interlock = Interlock(self._site, world, world, state)

    def _control(self) -> bool:
        """What driver and tracker do between two scans of the PLC; whether they claim a reserve."""
        faults, interlock, now_s = self.world.faults, self.interlock, self.world.now_s()
        sample, reserve_kw = interlock.read(), 0.0
        if self._planned_for is not (site := self._in_duty[interlock.duty]):
            self._planned_for, self._live_tracker = (
                site,
                LiveTracker(site, self._live_tracker.plans),
            )
        self._plan(now_s)
        if "tracker runs wild" in faults:
            interlock.request(self._dice.choice([0.0, 0.0, -5.0, 1.0, 35.0, 500.0]))
            interlock.wanted_backup_kw = 500 * math.sin(now_s / 700)
            interlock.room_offset.request(self.world.time_s, 9 * math.sin(now_s / 900))
        elif not faults.keys() & {"tracker dead", "tracker frozen"}:
            speed_pct = None
            if self._live_tracker.has_plan(now_s):
                signal = math.nan if "signal lost" in faults else math.sin(now_s / 70)
                switched_s = interlock.state.switching.edge_s + now_s - self.world.time_s
                limit_kw = interlock.state.grid_limits.in_force_kw(now_s)
                told = interlock.is_obeyed, switched_s, limit_kw
                command = self._live_tracker.step(sample, signal, *told)
                interlock.wanted_backup_kw = self._live_tracker.backup_setpoint_kw
                speed_pct, reserve_kw = command.speed_pct, command.reserve_kw
                offset_k = self._live_tracker.room_offset_k(now_s)
                interlock.room_offset.request(self.world.time_s, offset_k)
            interlock.request(speed_pct)
        interlock.act(beat=True)
        return reserve_kw > 0 and interlock.is_obeyed

    def _plan(self, now_s: float) -> None:
        start_s = interval_start_s(now_s + PLAN_LEAD_S)
        faults, past = self.world.faults, self.interlock.state.switching
        if start_s == self._planned_s or "no plans" in faults:
            return
        if math.isnan(tank_c := self.interlock.sample.mean_tank_c(len(TANK))):
            return
        self._planned_s, site = start_s, self._planned_for
        since_s = min(86400.0, self.world.time_s - past.edge_s + start_s - now_s)
        state = PlantState(
            tank_c=tank_c,
            cop=site.heat_pump.cop,
            running=bool(past.running),
            since_switch_s=since_s,
        )
        forecast = Forecast(start=utc(start_s), heat_kw=(self._mean_kw,) * 4)
        plan = safe_plan(site, forecast, state, intervals=4)
        if self._site.building.is_used:
            offset_k = _OFFSETS_K[int(start_s // INTERVAL_S) % len(_OFFSETS_K)]
            plan = plan.model_copy(update={"room_offset_k": (offset_k,) * 4})
        self._live_tracker.take(_as_sent(site, plan, faults))


def _must_drop_offset(faults: Mapping[str, Fault]) -> bool:
    """A stuck sensor takes time to find, and a wild tracker is no silent one."""
    lost = (faults[kind].points for kind in faults.keys() & {"NaN", "bad quality"})
    silent = faults.keys() & _DROP_THE_OFFSET
    if "tracker runs wild" in faults:
        silent -= {"tracker dead", "tracker frozen"}
    return bool(silent) or any(set(points) & set(ROOMS) for points in lost)


def _as_sent(site: Site, plan: Plan, faults: Mapping[str, Fault]) -> Plan:
    """With all the reserve that its base load leaves room for, or spoilt."""
    pump, base_kw = site.heat_pump, np.array(plan.base_kw)
    if faults.keys() & {"plan says off", "plan says full"}:
        base_kw[:] = 0.0 if "plan says off" in faults else pump.max_kw
    reserve_kw = np.minimum(base_kw - pump.min_kw, pump.max_kw - base_kw).clip(0)
    reserve_kw *= pump.command in ("speed", "power")
    columns = {"on": base_kw > 0, "base_kw": base_kw, "reserve_kw": reserve_kw}
    return plan.model_copy(update={name: tuple(c.tolist()) for name, c in columns.items()})


def _outcome(steps: list[Step], world: World, calm_s: float) -> Outcome:
    totals_kwh = np.array([(0.0, 0.0), *((step.served_kwh, step.demand_kwh) for step in steps)])
    quarter = INTERVAL_S // STEP_S
    served_kwh, demand_kwh = (totals_kwh[quarter:] - totals_kwh[:-quarter]).T
    switches, cut_short = _spells(steps)
    own = [start for start, end in cut_short if steps[end].held and not steps[end].is_left_to_unit]
    kept = [step.held and step.is_dead for step in steps]
    false_reserve = [step.claims_reserve and step.is_dead for step in steps]
    false_control = [step.claims_control and step.is_stopped for step in steps]
    over = [step.is_limited and step.electric_kw > GRID_LIMIT_KW for step in steps]
    stray = [step.must_drop_offset and step.offset_k != 0 for step in steps]
    return Outcome(
        unserved_share=float((1 - served_kwh / demand_kwh).max()),
        coldest_c=min(step.tank_c for step in steps),
        switches=switches,
        short_spells=len(cut_short),
        own_short_spells=len(own),
        after_unseen_restart=sum(steps[at - 1].is_dead and not steps[at].is_seen for at in own),
        calm_s=calm_s,
        held_share=float(np.mean([step.held for step in steps])),
        false_reserve_s=_longest_s(false_reserve, false_reserve),
        unanswered_s=_longest_s(kept, [step.is_called for step in steps]),
        unnoticed_stop_s=_longest_s(false_control, false_control),
        resets=world.resets,
        blocked_resets=world.broken_resets + world.is_latched,
        largest_offset_k=max(abs(step.offset_k) for step in steps),
        stray_offset_s=_longest_s(stray, stray),
        coldest_room_c=min(step.room_c for step in steps),
        cold_unanswered_s=_longest_s(kept, [s.is_called and s.lack_k > 0 for s in steps]),
        warmest_c=max(step.tank_c for step in steps),
        coldest_sensor_c=min(step.coldest_sensor_c for step in steps),
        over_limit_s=_longest_s(over, over),
    )


def _spells(steps: list[Step]) -> tuple[int, list[tuple[int, int]]]:
    """All compressors' starts and stops, and the runs and pauses that were too short."""
    least_s = SITE.heat_pump.min_off_s, SITE.heat_pump.min_on_s
    switches, cut_short = 0, []
    for bit in range(max(step.compressors for step in steps).bit_length()):
        running = [step.compressors >> bit & 1 for step in steps]
        edges = np.flatnonzero(np.diff([0, *running]))
        switches += len(edges)
        cut_short += [
            (start, end)
            for start, end in pairwise(edges)
            if (end - start) * STEP_S < least_s[running[start]]
            and not (steps[end].is_dead or (running[start] and steps[end].is_limited))
        ]
    return switches, cut_short


def _longest_s(goes_on: list[bool], counts: list[bool]) -> float:
    """The most time that `counts` within one unbroken stretch of `goes_on`."""
    longest_s = time_s = 0.0
    for is_on, is_counted in zip(goes_on, counts, strict=True):
        time_s = time_s + STEP_S * is_counted if is_on else 0.0
        longest_s = max(longest_s, time_s)
    return longest_s
