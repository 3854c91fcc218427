"""The VOLTTRON shell of every agent. The last part of its identity says which one it is."""

from __future__ import annotations

import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import gevent
from gevent.lock import Semaphore
from gevent.pool import Group

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex_agents.platform.capabilities import HOLDERS, require_capability_in_9
from heatflex_agents.runtime.bus import VolttronBus
from heatflex_agents.runtime.mode_note import noted_mode, remove_note
from heatflex_agents.runtime.settings import CONFIG_NAME, Settings, parse_settings
from heatflex_agents.runtime.state_folder import note_state_folder, require_same_state
from heatflex_agents.runtime.supervisor import ROUND_S, Supervisor
from heatflex_agents.runtime.topics import FORMAT_VERSION, HEALTH, OPERATOR, ROLES, Health, identity
from heatflex_agents.runtime.version import HEATFLEX_VERSION, MODULAR
from heatflex_agents.runtime.volttron_api import (
    CONTROL,
    Agent,
    heed_only_the_platform,
    spare_auth_file,
    vip_main,
)

if TYPE_CHECKING:
    from heatflex_agents.runtime.service import Service

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_NOTE_PERIOD_S = 0.5
_HEARTBEAT_S = 20
_HELLO_TIMEOUT_S = 10
_NOT_THE_DRIVERS = ("tracker", "planner", "forecast", "gate", "market", "calibration", "telemetry")


class HeatflexAgent(Agent):
    """Runs its role's service, and builds it anew from its stored state when settings change."""

    has_started: ClassVar[bool] = False

    def __init__(self, config_path: Any = None, **options: Any) -> None:
        logging.getLogger().setLevel(logging.WARNING)  # VOLTTRON has set it to log everything.
        super().__init__(**options)
        spare_auth_file(self)
        heed_only_the_platform(self)
        self._role = self.core.identity.rpartition(".")[2]
        if self._role not in HEALTH or self.core.identity.count(".") != 2:
            raise SystemExit(
                f"Give this agent the identity heatflex.SITE.ROLE, ROLE in {[*HEALTH]}."
            )
        self._site_id = self.core.identity.split(".")[1]
        self._build = import_module(f"heatflex_agents.roles.{self._role}").SERVICE
        self._bus = VolttronBus(self)
        self._service: Service | None = None
        self._refused = self._problem = ""
        self._turn = Semaphore()
        self._tasks = Group()
        self._platform_pid = os.getppid()
        self._supervisor = Supervisor(self._bus, self._site_id, self._role, self._report, CONTROL)
        if self._role == "driver":
            # Now, since VOLTTRON 11 protects only the methods that exist at an agent's first call.
            for method in HOLDERS:
                self._bus.declare(method, None if MODULAR else self._check_capability)
        self.vip.rpc.export(self._about, "about")
        self.vip.config.subscribe(self._on_config, actions=["UPDATE"], pattern=CONFIG_NAME)
        self.core.onstart.connect(self._on_start, self)
        self.core.onstop.connect(self._on_stop, self)

    def _about(self) -> dict[str, str]:
        """For installer and watcher: the version, and digests of settings taken and refused."""
        return {
            "version": HEATFLEX_VERSION,
            "in_force": self._service.settings.digest() if self._service else "",
            "refused": self._refused,
            "problem": self._problem,
        }

    def _check_capability(self, method: str) -> None:
        if self.core.enable_auth:
            user = str(self.vip.rpc.context.vip_message.user)
            held = self.vip.auth.get_capabilities(user) or ()
            require_capability_in_9(held, self._site_id, method, user)

    def _on_start(self, sender: Any, **details: Any) -> None:
        # This is signalled again after each reconnection.
        if HeatflexAgent.has_started:
            return
        HeatflexAgent.has_started = True
        self._tasks.spawn(self._every, _RETRY_S, self._keep_service)
        self._tasks.spawn(self._every, _RETRY_S, self._end_if_orphaned)
        self._tasks.spawn(self._every, ROUND_S, self._supervise)
        self._tasks.spawn(self.vip.heartbeat.start_with_period, _HEARTBEAT_S)
        if self._role == "driver":
            self._tasks.spawn(self._every, _NOTE_PERIOD_S, self._follow_note)

    def _on_config(self, name: str, action: str, contents: Any) -> None:
        self._tasks.spawn(self._configure)

    def _on_stop(self, sender: Any, **details: Any) -> None:
        self._tasks.kill()
        self._stop_service()

    def _every(self, period_s: float, step: Callable[[], None]) -> None:
        while True:
            began_s = time.monotonic()
            try:
                step()
            except Exception:
                log.exception("%s: %s failed", self._role, step.__name__)
            gevent.sleep(max(0.01, began_s + period_s - time.monotonic()))

    def _keep_service(self) -> None:
        if self._service is None or self._service.is_outdated:
            self._configure()

    def _end_if_orphaned(self) -> None:
        """Left behind by a killed platform, an agent would block its successor's identity."""
        if os.getppid() != self._platform_pid and "_LAUNCHED_BY_PLATFORM" in os.environ:
            try:
                self._stop_service()
            finally:
                os._exit(1)

    def _supervise(self) -> None:
        self._supervisor.make_round(self._service.settings.roles if self._service else ROLES)

    def _follow_note(self) -> None:
        if (service := self._service) and (mode := noted_mode(service.settings.state_folder)):
            self._bus.call_own(identity(self._site_id, OPERATOR), "set_mode", mode)
            # If the mode could not be stored, the note has to outlast a restart in its place.
            if "disk" not in service.problems:
                remove_note(service.settings.state_folder, mode)

    def _configure(self) -> None:
        """Bad settings leave a running service as it is."""
        with self._turn:
            kind, settings = "settings", None
            try:
                settings = self._read_settings()
                kind = "settings" if self._service else "start"
                self._adopt(settings)
                self._refused = self._problem = ""
                self._report("settings", None)
            except Exception as error:
                if str(error) != self._problem:
                    is_ours = not isinstance(error, InputError)
                    log.error("%s: %s", self._role, error, exc_info=is_ours)
                self._refused, self._problem = settings.digest() if settings else "", str(error)
                self._report_failure(kind, str(error))

    def _report(self, kind: str, problem: str | None) -> None:
        if self._service is not None:
            self._service.report(kind, problem)

    def _report_failure(self, kind: str, problem: str) -> None:
        if self._service is not None:
            self._service.report(kind, problem)
            return
        self._bus.set_health(False, problem)
        health = Health(time=utc(time.time()), problems={kind: problem})
        topic = HEALTH[self._role].path(self._site_id)
        self._bus.publish(topic, {"format_version": FORMAT_VERSION}, health.model_dump(mode="json"))

    def _read_settings(self) -> Settings:
        try:
            with gevent.Timeout(10, TimeoutError("the config store does not answer")):
                settings = parse_settings(self.vip.config.get(CONFIG_NAME))
        except KeyError:
            raise InputError(
                f"config store: {self.core.identity} has no `config` yet. Run `heatflex install`."
            ) from None
        if self.core.identity != (expected := identity(settings.site.id, self._role)):
            raise InputError(f"config store: the site's id needs the identity {expected}.")
        return settings

    def _adopt(self, settings: Settings) -> None:
        service = self._service
        require_same_state(settings, service.settings if service else None)
        if service and not service.is_outdated and self._is_same_to_us(service.settings, settings):
            service.take_settings(settings)
            return
        self._stop_service()
        try:
            self._start_service(settings)
        except Exception:
            if service is not None:
                self._start_service(service.settings)
            raise

    def _is_same_to_us(self, old: Settings, new: Settings) -> bool:
        """A driver that is built anew lets go of the plant for a moment, so it is spared."""
        if self._role != "driver":
            return old == new
        theirs: Any = {"site": set(_NOT_THE_DRIVERS), "history_file": True, "calibration": True}
        return old.model_dump(exclude=theirs) == new.model_dump(exclude=theirs)

    def _start_service(self, settings: Settings) -> None:
        service = self._build(self._bus, settings)
        try:
            service.start()
        except Exception:
            service.stop()
            raise
        self._service = service
        if self._role == "driver":
            note_state_folder(settings)
            self._follow_note()

    def _stop_service(self) -> None:
        service, self._service = self._service, None
        if service is not None:
            service.stop()


def main() -> None:
    # Seven agents with a thread for each core would only get in each other's way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # A service's user may have no other place to write to.
    # Each version has its own, since numba fails on a cache that names a module which has moved.
    if home := os.environ.get("VOLTTRON_HOME"):
        cache = Path(home, "heatflex", "compiled.cache", HEATFLEX_VERSION)
        os.environ.setdefault("NUMBA_CACHE_DIR", str(cache))
    # From a platform started with `&` it comes ignored, and a stop would take a minute.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The driver reports a lost connection itself, once.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    began_s = time.monotonic()
    vip_main(HeatflexAgent)
    # VOLTTRON gives up on a slow platform with exit code 0, which would pass for `vctl stop`.
    if not HeatflexAgent.has_started and time.monotonic() - began_s > _HELLO_TIMEOUT_S:
        sys.exit("The platform did not answer.")
