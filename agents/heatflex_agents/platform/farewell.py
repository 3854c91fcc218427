"""Before a site is removed, its operator has to hear that no sold reserve will come."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

import gevent

from heatflex.storage import StateFile
from heatflex_agents.links.award_store import AwardStore
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.settings import Settings

_PATIENCE_S = 45.0


def withdraw_everything(
    ask_proxy: Callable[[], int], channel: JobChannel, settings: Settings
) -> None:
    """Returns once the broker has taken every withdrawal. `ask_proxy` calls `withdraw_all`."""
    if not (settings.site.mqtt.url and (untold := _untold_on_disk(settings))):
        return
    channel.say("Withdrawing the reserves that are sold")
    deadline_s = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline_s:
        channel.check()
        with suppress(PlatformError):
            untold = ask_proxy()
        # An agent of version 0.1 knows no such call, but may have nothing left to tell.
        if not (untold and _untold_on_disk(settings)):
            return
        gevent.sleep(0.5)
    raise PlatformError(
        f"The plant is handed back, but the operator has not heard that {untold} quarter-hours of "
        "reserve are withdrawn, so the agents stay. See `heatflex status` for the broker, and try "
        "again. Or tell the operator yourself, and give --force."
    )


def _untold_on_disk(settings: Settings) -> int:
    store = StateFile(settings.state_folder / "tso.json", AwardStore).load() or AwardStore()
    now_s = Clock(settings.rehearsal.pace if settings.rehearsal else None).now_s()
    store.withdraw_all(now_s)
    return len(store.untold)
