"""The VOLTTRON shell of every agent. The last part of its identity says which one it is."""

from __future__ import annotations

import logging
import os
import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gevent
from gevent.lock import Semaphore

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex_agents.bus import VolttronBus
from heatflex_agents.settings import CONFIG_NAME, Settings, parse_settings
from heatflex_agents.topics import FORMAT_VERSION, HEALTH, Health, identity
from heatflex_agents.volttron_api import Agent, vip_main

if TYPE_CHECKING:
    from heatflex_agents.service import Service

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_HEARTBEAT_S = 20


class HeatflexAgent(Agent):
    """Runs its role's service, and builds it anew from its stored state when settings change."""

    def __init__(self, config_path: Any = None, **options: Any) -> None:
        logging.getLogger().setLevel(logging.WARNING)  # VOLTTRON has set it to log everything.
        super().__init__(**options)
        self._role = self.core.identity.rpartition(".")[2]
        if self._role not in HEALTH or self.core.identity.count(".") != 2:
            raise SystemExit(
                f"Give this agent the identity heatflex.SITE.ROLE, ROLE in {[*HEALTH]}."
            )
        self._build = import_module(f"heatflex_agents.{self._role}").SERVICE
        self._bus = VolttronBus(self)
        self._service: Service | None = None
        self._turn = Semaphore()
        self._keeper = gevent.Greenlet(self._keep_running)
        self.vip.config.subscribe(self._on_config, actions=["UPDATE"], pattern=CONFIG_NAME)
        self.core.onstart.connect(self._on_start, self)
        self.core.onstop.connect(self._on_stop, self)

    def _on_start(self, sender: Any, **details: Any) -> None:
        # This is signalled again after each reconnection.
        self._keeper.start()

    def _on_config(self, name: str, action: str, contents: Any) -> None:
        gevent.spawn(self._configure)

    def _on_stop(self, sender: Any, **details: Any) -> None:
        self._keeper.kill()
        self._stop_service()

    def _keep_running(self) -> None:
        platform_pid = os.getppid()
        self._configure()
        self.vip.heartbeat.start_with_period(_HEARTBEAT_S)
        # Left behind by a killed platform, an agent would block its successor's identity.
        while os.getppid() == platform_pid or "_LAUNCHED_BY_PLATFORM" not in os.environ:
            gevent.sleep(_RETRY_S)
            if self._service is None:
                self._configure()
        self._stop_service()
        os._exit(1)

    def _configure(self) -> None:
        """Bad settings leave a running service as it is."""
        with self._turn:
            kind = "settings"
            try:
                settings = self._read_settings()
                kind = "start"
                if self._service is None or settings != self._service.settings:
                    self._restart_service(settings)
                else:
                    self._service.report("settings", None)
            except Exception as error:
                log.error("%s: %s", self._role, error, exc_info=not isinstance(error, InputError))
                self._report_failure(kind, str(error))

    def _report_failure(self, kind: str, problem: str) -> None:
        if self._service is not None:
            self._service.report(kind, problem)
            return
        self._bus.set_health(False, problem)
        health = Health(time=utc(time.time()), problems={kind: problem})
        topic = HEALTH[self._role].path(self.core.identity.split(".")[1])
        self._bus.publish(topic, {"format_version": FORMAT_VERSION}, health.model_dump(mode="json"))

    def _read_settings(self) -> Settings:
        try:
            with gevent.Timeout(10, TimeoutError("the config store does not answer")):
                settings = parse_settings(self.vip.config.get(CONFIG_NAME))
        except KeyError:
            raise InputError(f"config store: {self.core.identity} has no `config` yet.") from None
        if self.core.identity != (expected := identity(settings.site.id, self._role)):
            raise InputError(f"config store: the site's id needs the identity {expected}.")
        return settings

    def _restart_service(self, settings: Settings) -> None:
        self._stop_service()
        service = self._build(self._bus, settings)
        try:
            service.start()
        except Exception:
            service.stop()
            raise
        self._service = service

    def _stop_service(self) -> None:
        service, self._service = self._service, None
        if service is not None:
            service.stop()


def main() -> None:
    # Seven agents with a thread for each core would only get in each other's way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The driver reports a lost connection itself, once.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    vip_main(HeatflexAgent)
