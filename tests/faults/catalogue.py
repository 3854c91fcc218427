"""The faults. Each is present inside its `async with`, or until the agents cure it themselves."""

import asyncio
import errno
import math
from collections.abc import Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple

from asyncua import ua

from heatflex.site.connections import tank_points
from heatflex_agents.runtime.topics import ROLES
from tests.connectors.moved_namespace import restart_with_moved_namespace

SPEED = 10


class Fault(NamedTuple):
    name: str
    happen: Callable
    cause: str | None
    """What health has to say, as a pattern. Without a platform there is no health."""
    hands_back: bool = False
    """Whether the fault lasts until the thermostat has the plant."""
    speed: float = SPEED
    restarts: tuple[str, ...] = ()
    at_s: float | None = None
    """The time after midnight to wait for."""
    prepare: Callable | None = None
    """Brings the plant to where the fault is to find it."""
    condition: str = ""
    """The field condition that the whole run needs."""


@asynccontextmanager
async def killed(role, drill):
    drill.agent(role).kill()
    yield


@asynccontextmanager
async def frozen(role, drill):
    drill.agent(role).suspend()
    yield


@asynccontextmanager
async def platform_killed(drill):
    drill.platform().kill()
    yield


@asynccontextmanager
async def platform_shut_down(drill):
    drill.platform().terminate()
    yield


@asynccontextmanager
async def server_stopped(drill):
    await drill.paced.server.stop()
    yield
    await drill.paced.server.start()


@asynccontextmanager
async def namespaces_changed(drill):
    """The driver is killed too, so it has only its stored state to tell the namespaces apart."""
    server = drill.paced.server
    await server.stop()
    yield
    drill.agent("driver").kill()
    strays = await restart_with_moved_namespace(server)
    await drill.until(lambda: server.plc.remote_active or strays(), 150)
    if strays():
        drill.breaches.append(f"another namespace's variables were written: {strays()}")


@asynccontextmanager
async def server_stalled(drill):
    stalling = asyncio.ensure_future(drill.server.stall())
    yield
    stalling.cancel()


@asynccontextmanager
async def server_read_only(drill):
    drill.server.is_read_only = True
    yield
    drill.server.is_read_only = False


@asynccontextmanager
async def spoilt(names, value, status, drill):
    """Without a value, the points keep the one that they have."""
    for name in names:
        kept = drill.server.value(name).Value.Value if value is None else value
        variant = ua.Variant(kept, ua.VariantType.Float)
        drill.server.spoilt[name] = ua.DataValue(variant, ua.StatusCode(status))
    yield
    drill.server.spoilt.clear()


@asynccontextmanager
async def signal_lost(drill):
    signal = drill.signal_from(drill.clock.now_s())
    kept = signal.copy()
    signal[:] = math.nan
    yield
    signal[:] = kept


@asynccontextmanager
async def solver_hangs(drill):
    for solver in drill.agent("dispatcher").children():
        solver.suspend()
    yield


@asynccontextmanager
async def disk_full(drill):
    assert drill.state_folder.is_mount(), "only the drill's own small disk may be filled"
    filler = drill.state_folder / "filler"
    with filler.open("wb", buffering=0) as file:
        try:
            for _ in range(1024):
                file.write(bytes(4096))
        except OSError as error:
            assert error.errno == errno.ENOSPC
    yield
    filler.unlink()


@asynccontextmanager
async def state_torn(roles, drill):
    for role in roles:
        agent, path = drill.agent(role), drill.state_folder / f"{role}.json"
        agent.suspend()
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        agent.kill()
    yield


@asynccontextmanager
async def clock_set_back(drill):
    await drill.change_clock(step_s=-1200)
    yield


@asynccontextmanager
async def clock_set_forward(drill):
    await drill.change_clock(step_s=drill.midnight_s + 12 * 3600 - 300 - drill.clock.now_s())
    yield


@asynccontextmanager
async def switched_to_local(drill):
    server = drill.paced.server

    async def switch(is_local):
        server.plc.local_mode = is_local
        await server._set({"local_mode": is_local})

    await switch(True)
    yield
    await switch(False)
    if await drill.until(lambda: server.plc.remote_active, 3):
        drill.breaches.append("control came back before the operator allowed it")
    await drill.set_mode("active")


def of_agent(role, verb, happen, cause):
    cause = f"The {role} agent {cause}"
    return Fault(f"{role} {verb}", partial(happen, role), cause, restarts=(role,))


GOOD, BAD = ua.StatusCodes.Good, ua.StatusCodes.BadSensorFailure
TORN = ("driver", "tso")
UNREAD = "The plant cannot be read"
AT_REAL_SPEED = "tracker killed at real speed"

FAULTS = [
    Fault("platform killed at 23:58", platform_killed, None, True, restarts=ROLES, at_s=-120),
    of_agent("tracker", "killed at real speed", killed, "died")._replace(speed=1),
    Fault("server restarted", server_stopped, UNREAD, True),
    Fault("changed namespaces", namespaces_changed, UNREAD, True, restarts=("driver",)),
    Fault("server stalled", server_stalled, UNREAD, True),
    Fault("server refuses writes", server_read_only, "refused to set", True),
    Fault("power NaN", partial(spoilt, ["electric_kw"], math.nan, GOOD), "is implausible", True),
    Fault("tank of bad quality", partial(spoilt, tank_points(6), 60.0, BAD), "1_c is bad", True),
    Fault(
        "power and a tank sensor stuck",
        partial(spoilt, ["electric_kw", "tank_3_c"], None, GOOD),
        "electric_kw is stuck, tank_3_c is stuck",
        True,
    ),
    Fault("signal lost", signal_lost, "The signal is lost"),
    Fault("switched to local", switched_to_local, "switched to local", True),
    Fault("state files half written", partial(state_torn, TORN), "is damaged", restarts=TORN),
    Fault("disk full", disk_full, "No space left"),
    Fault("solver ignores its limit", solver_hangs, "ran past its deadline", speed=30),
    Fault("clock set back 20 min", clock_set_back, "clock was stepped by -1200"),
    Fault("clock set forward to 11:55", clock_set_forward, r"clock was stepped by \+"),
    Fault("platform shut down at noon", platform_shut_down, None, True, restarts=ROLES, at_s=43200),
    *(of_agent(role, "killed", killed, "died") for role in ROLES),
    *(of_agent(role, "frozen", frozen, "froze") for role in ROLES),
]
