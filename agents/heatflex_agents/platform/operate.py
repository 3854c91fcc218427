"""The jobs behind `status` and `mode`."""

from __future__ import annotations

import json
from contextlib import suppress
from datetime import datetime
from typing import Any

from gevent.pool import Group

from heatflex.errors import InputError
from heatflex.intervals import utc
from heatflex.messages import Mode
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.install import Installed, installed_agents, stored_config
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.platform.record import load_record, save_record
from heatflex_agents.platform.vctl import Vctl, as_vctl
from heatflex_agents.runtime.clock import Clock
from heatflex_agents.runtime.health import SEE_THE_LOG
from heatflex_agents.runtime.settings import Settings, parse_settings
from heatflex_agents.runtime.topics import Award, Commitments, identity
from heatflex_agents.runtime.version import HEATFLEX_VERSION

_PATIENCE_S = 10


def stored_settings(vctl: Vctl, site_id: str) -> Settings:
    text = stored_config(vctl, identity(site_id, "driver"))
    if text is None:
        raise InputError(f"{site_id} is not installed. Run `heatflex install`.")
    return parse_settings(json.loads(text))


def set_mode(channel: JobChannel, site_id: str, mode: Mode) -> Any:
    """The driver's `control` message afterwards."""
    driver = identity(site_id, "driver")
    with as_vctl() as vctl:
        vctl(driver, "set_mode", mode, timeout_s=_PATIENCE_S)
        with suppress(OSError, InputError):  # The mode is set, whatever becomes of its record.
            folder = stored_settings(vctl, site_id).state_folder
            save_record(folder, load_record(folder).adding(channel.user, "mode", mode))
        return vctl(driver, "latest", "control")


def status(channel: JobChannel, site_id: str) -> dict[str, Any]:
    """What an agent does not tell is None."""
    with as_vctl() as vctl:
        settings = stored_settings(vctl, site_id)
        present = installed_agents(vctl, site_id)

        def ask(question: tuple[str, ...]) -> Any:
            role, *call = question
            with suppress(PlatformError):
                if role in present and present[role].pid:
                    return vctl(identity(site_id, role), *call, timeout_s=_PATIENCE_S)
            return None

        questions = {
            **{name: ("driver", "latest", name) for name in ("control", "measurements")},
            **{name: ("tso", "latest", name) for name in ("commitments", "score")},
            **{role: (role, "latest", f"health/{role}") for role in settings.roles},
            **{f"about {role}": (role, "about") for role in settings.roles},
        }
        told = dict(zip(questions, Group().map(ask, questions.values()), strict=True))
    now = utc(Clock(settings.rehearsal.pace if settings.rehearsal else None).now_s())
    control, sample = told["control"] or {}, told["measurements"] or {}
    changes = [e for e in load_record(settings.state_folder).entries if e.action != "mode"]
    return {
        "format_version": 1,
        "site": site_id,
        "time": now.astimezone(settings.site.zone).isoformat(timespec="seconds"),
        **{key: control.get(key) for key in ("mode", "in_control", "cause")},
        "values": sample.get("values", {}),
        "agents": {
            role: _state(present.get(role), told[role], told[f"about {role}"])
            for role in settings.roles
        },
        "offer": _offer(Commitments.model_validate(told["commitments"] or {}), now),
        "score": told["score"],
        "last_change": changes[-1].model_dump(mode="json") if changes else None,
    }


def _offer(commitments: Commitments, now: datetime) -> dict[str, Any] | None:
    """The one that runs, or else the next: a site's first offer begins in mid-day, or tomorrow."""
    offers = [offer for offer in (*commitments.awards, *commitments.pending) if offer.end > now]
    if not offers:
        return None
    offer = min(offers, key=lambda offer: offer.start)
    return offer.model_dump(mode="json", include={"start", "reserve_kw"}) | {
        "awarded": isinstance(offer, Award),
        "binding": not isinstance(offer, Award) or offer.binding,
    }


def _state(agent: Installed | None, health: Any, about: Any) -> dict[str, Any]:
    if agent is None:
        problems = ["It is not installed. Run `heatflex install`."]
    elif agent.pid is None:
        ending = f"died (exit code {agent.exit_code})" if agent.exit_code else "is stopped"
        problems = [f"It {ending}. `heatflex install` starts it."]
    elif health is not None:
        problems = list(health["problems"].values())
    else:
        problems = [
            (about["problem"] or "It is starting.")
            if about
            else f"It does not answer. {SEE_THE_LOG}"
        ]
    version = about and about["version"]
    if version not in (None, HEATFLEX_VERSION):
        problems.append(f"It still runs version {version}. `heatflex install` restarts it.")
    notes = list(health.get("notes", {}).values()) if health else []
    return {"pid": agent and agent.pid, "version": version, "problems": problems, "notes": notes}
