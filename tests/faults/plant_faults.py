"""Faults of the plant itself. They stop the compressor, whoever runs it."""

import asyncio
import math
import re
from contextlib import asynccontextmanager

import pandas as pd

from heatflex.intervals import INTERVAL_S, SAMPLE_S
from tests.faults.catalogue import SPEED, Fault

COMPRESSOR = "the compressor stopped by itself"
_WAITING_SPEED, _HURRIED_SPEED = 60, 300


async def reserve_is_delivered(drill, least_c=0):
    """With enough of its quarter-hour left for the fault to begin in it."""

    def is_delivered():
        tracking = drill.latest["tracking"]
        start_s, since_s = divmod(drill.clock.now_s(), INTERVAL_S)
        withdrawn_s = [pd.Timestamp(w["start"]).timestamp() for w in drill.withdrawals]
        is_sold = start_s * INTERVAL_S not in withdrawn_s and 30 < since_s < INTERVAL_S - 300
        is_warm = drill.paced.twin.plant.truth().tank_c > least_c
        return is_sold and is_warm and tracking["in_control"] and tracking["reserve_kw"] > 0

    await drill.change_clock(_WAITING_SPEED)
    assert await drill.until(is_delivered, 400), "no reserve was delivered"


@asynccontextmanager
async def compressor_trips(drill):
    """As under `--condition lockout`, but now, and only until the drill has seen the reaction."""
    plant = drill.paced.twin.plant
    plant.quirk_state.locked_until_s = math.inf
    yield
    plant.quirk_state.locked_until_s = -math.inf
    await drill.change_clock(_WAITING_SPEED)


async def hurry_towards(drill, time_s):
    await drill.change_clock(_HURRIED_SPEED)
    drill.thin_signal(time_s - drill.clock.now_s())


async def lockout_begins(drill):
    plant = drill.paced.twin.plant
    await hurry_towards(drill, plant.quirks.trips_from_s - 900)
    await drill.until(lambda: drill.clock.now_s() > plant.quirks.trips_from_s - 900, 400)
    await drill.change_clock(SPEED * 2)
    assert await drill.until(lambda: plant.quirk_state.locked_until_s > 0, 400), "it never ran"


@asynccontextmanager
async def locked_out(drill):
    """The condition runs its own course."""
    plant, plc = drill.paced.twin.plant, drill.paced.server.plc

    def is_over():
        return plant.time_s >= plant.quirk_state.locked_until_s

    def is_forgotten():
        return plc.remote_active or not any(re.search(COMPRESSOR, p) for p in drill.problems())

    yield
    await hurry_towards(drill, plant.quirk_state.locked_until_s)
    await asyncio.sleep(5)  # Health's patience has grown with the speed, and has to run out anew.
    await drill.until(lambda: is_over() or is_forgotten(), 400)
    if not is_over():
        drill.breaches.append("the plant was taken, or the compressor not named, in the lockout")
    await drill.change_clock(_WAITING_SPEED)


async def nothing_moves(drill):
    """A 0.1 kW meter and a tank in balance, so that resting values prove nothing."""
    paced, drill.server.meter_decimals = drill.paced, 1
    paced._demand_kw[paced._count :][:12] = paced.twin.points()["heat_kw"]
    await drill.change_clock(2)
    await asyncio.sleep(SAMPLE_S / 2)  # Until the driver polls at the slow clock's rate.


async def nothing_moves_under_load(drill):
    """With a tank that outlasts the minimum pause which follows the stop."""
    await reserve_is_delivered(drill, least_c=32)
    await nothing_moves(drill)


@asynccontextmanager
async def plc_stopped(drill):
    drill.paced.twin.is_stopped = True
    yield
    drill.paced.twin.is_stopped, drill.server.meter_decimals = False, None
    await drill.change_clock(_WAITING_SPEED)


TRIP = Fault("compressor trips", compressor_trips, COMPRESSOR, True, prepare=reserve_is_delivered)
STOP = Fault("PLC stopped", plc_stopped, "does not echo", speed=1, prepare=nothing_moves)
LOADED_STOP = STOP._replace(name="PLC stopped under load", prepare=nothing_moves_under_load)
LOCKOUT = Fault(
    "lockout", locked_out, COMPRESSOR, True, 2 * SPEED, prepare=lockout_begins, condition="lockout"
)
