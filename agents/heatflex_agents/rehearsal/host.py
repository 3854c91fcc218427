"""The platform's side of `up`: start VOLTTRON, install the agents, and watch over both.

`python -m heatflex_agents.rehearsal.host SETTINGS [TOPIC...]` tells `up` what happens, a line of
JSON each.
"""

from __future__ import annotations

import json
import logging
import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import gevent
from gevent import subprocess
from gevent.event import Event
from volttron.types.agent_context import AgentOptions
from volttron.types.auth import VolttronCredentials

from heatflex_agents.platform.install import (
    Call,
    as_vctl,
    caller_on,
    install_agents,
    installed_agents,
    start_agents,
)
from heatflex_agents.runtime import linux, topics
from heatflex_agents.runtime.bus import VolttronBus
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.volttron_api import CONTROL, Agent, platform_address

log = logging.getLogger(__name__)

_AUTH = "platform.auth"
_WATCH_PERIOD_S = 0.5
_WATCHERS_TURN_S = 15.0
_ORPHANS_END_S = 3.0
_FAREWELL_S = 2.0
_AGAIN = "HEATFLEX_PLATFORM_RAN"
_RELAYED: tuple[topics.Topic[Any], ...] = (
    topics.FORECAST,
    topics.PREDICTION,
    topics.AWARD,
    topics.PLAN,
    topics.WITHDRAWAL,
    topics.TRACKING,
    *topics.HEALTH.values(),
)


class PlatformEndedError(Exception):
    """Its argument is the exit code."""


def tell(kind: str, body: Any) -> None:
    print(json.dumps([kind, body]), flush=True)


def start_platform(home: Path) -> None:
    (home / "VOLTTRON_PID").unlink(missing_ok=True)
    command = [sys.executable, "-m", "volttron.server"]
    platform = subprocess.Popen(command, stdout=sys.stderr, preexec_fn=linux.die_with_parent)
    waiting = gevent.getcurrent()

    def notice_end() -> None:
        gevent.kill(waiting, PlatformEndedError(platform.wait()))

    gevent.spawn(notice_end)
    while not (home / "VOLTTRON_PID").exists():
        gevent.sleep(0.1)


def connect_as_operator(home: Path, site_id: str) -> Any:
    """An identity of our own, so that `vctl` stays free for the user."""
    name = topics.identity(site_id, topics.OPERATOR)
    key_file = home / "credentials_store" / f"{name}.json"
    if _AGAIN not in os.environ:
        # The bus ignores an identity that comes back before it has seen it go.
        gevent.sleep(_FAREWELL_S)
        with as_vctl() as call:
            call(_AUTH, "create_credentials", identity=name)
            call(_AUTH, "add_agents_to_group", "admin_users", [name])
    keys = json.loads(key_file.read_text())
    connected = Event()
    while not connected.is_set():  # VOLTTRON gives up on a platform that is slow to greet.
        agent = Agent(
            credentials=VolttronCredentials(**keys),
            options=AgentOptions(enable_store=False),
            address=platform_address(),
        )
        gevent.wait([connected, gevent.spawn(agent.core.run, connected)], count=1)
    return agent


def relay(topic: topics.Topic[Any], site_id: str, sender: str, body: Any) -> None:
    if sender == topics.identity(site_id, topic.publisher):
        tell(topic.name, body)


def overhear(name: str, sender: str, body: Any) -> None:
    tell("overheard", [name, time.monotonic(), body])


def watch(call: Call, site_id: str) -> None:
    """The agents restart each other; we step in only where none of them does.

    One that `vctl stop` ended in good order stays stopped.
    """
    told: dict[str, int | None] = {}
    dead_since_s: dict[str, float] = {}
    while True:
        agents, now_s = installed_agents(call, site_id), time.monotonic()
        for role, agent in agents.items():
            is_replaced = agent.pid and told.get(role) not in (None, agent.pid)
            if (agent.exit_code or is_replaced) and role not in dead_since_s:
                tell("died", {"role": role, "exit_code": agent.exit_code})
            if not agent.exit_code:
                dead_since_s.pop(role, None)
            elif now_s - dead_since_s.setdefault(role, now_s) > _WATCHERS_TURN_S:
                del dead_since_s[role]
                try:
                    call(CONTROL, "start_agent", agent.uuid)
                except Exception as error:  # Its watcher may have got there first.
                    log.warning("Could not restart the %s: %s", role, error)
        # One that died keeps its entry until its successor has a process id.
        pids = {
            role: agent.pid or told.get(role)
            for role, agent in agents.items()
            if agent.exit_code != 0
        }
        if pids != told:
            tell("pids", told := pids)
        gevent.sleep(_WATCH_PERIOD_S)


def host(settings: Settings, overheard: tuple[str, ...]) -> None:
    home, site_id = Path(os.environ["VOLTTRON_HOME"]), settings.site.id
    start_platform(home)
    if _AGAIN not in os.environ:
        tell("step", "Installing the agents")
        install_agents(settings)
    operator = connect_as_operator(home, site_id)
    bus = VolttronBus(operator)
    for topic in _RELAYED:
        bus.subscribe(topic.path(site_id), partial(relay, topic, site_id))
    for name in overheard:
        bus.subscribe(f"heatflex/{site_id}/{name}", partial(overhear, name))
    if _AGAIN not in os.environ:  # Else they start with the platform.
        start_when_compiled(caller_on(operator), site_id)
    watch(caller_on(operator), site_id)


def start_when_compiled(call: Call, site_id: str) -> None:
    compiled_code = Path(os.environ["NUMBA_CACHE_DIR"])
    if not compiled_code.exists():
        tell("step", "Compiling; only a first run has to")
    while not compiled_code.exists():
        gevent.sleep(0.1)
    tell("step", "Starting the agents, and making the first plan")
    start_agents(call, site_id)


def main(settings_file: str, *overheard: str) -> None:
    logging.basicConfig(level=logging.WARNING)
    try:
        host(Settings.model_validate_json(Path(settings_file).read_bytes()), overheard)
    except PlatformEndedError as end:
        tell("ended", end.args[0])
        # The agents notice that they are orphans, and `up` may decide to end us meanwhile.
        time.sleep(_ORPHANS_END_S)
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, _AGAIN: "1"})
    except Exception as error:
        log.exception("The private platform failed.")
        tell("failed", str(error) or type(error).__name__)


if __name__ == "__main__":
    main(*sys.argv[1:])
