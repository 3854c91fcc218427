"""The jobs behind `install`, `uninstall` and `apply`."""

from __future__ import annotations

import json
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import gevent

from heatflex.errors import InputError
from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex.storage import write_atomically
from heatflex.workflows.validate.candidate import changes_between
from heatflex.workflows.validate.verdict import settings_hash
from heatflex_agents.platform import install as agents
from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.platform.farewell import withdraw_everything
from heatflex_agents.platform.job_channel import JobChannel
from heatflex_agents.platform.operate import stored_settings
from heatflex_agents.platform.record import Action, Record, load_record, save_record
from heatflex_agents.platform.requirements import require_supported
from heatflex_agents.platform.rollout import Rollout
from heatflex_agents.platform.vctl import Vctl, as_vctl
from heatflex_agents.runtime.mode_note import leave_note
from heatflex_agents.runtime.settings import Settings
from heatflex_agents.runtime.topics import identity
from heatflex_agents.runtime.version import HEATFLEX_VERSION

_KEYS_SHOWN = 5


def install(
    channel: JobChannel,
    site: dict[str, Any],
    state_folder: str,
    calibration: dict[str, Any] | None,
    history_csv: str | None,
) -> dict[str, bool]:
    require_supported()
    wanted = Settings(site=parse_site(site, "--site"), state_folder=Path(state_folder))
    with as_vctl() as vctl:
        is_new = "driver" not in agents.installed_agents(vctl, wanted.site.id)
        if not is_new and agents.stored_config(vctl, identity(wanted.site.id, "driver")):
            current = stored_settings(vctl, wanted.site.id)
            _require_same(current.site, wanted.site)
            wanted = current
        folder = wanted.state_folder
        history_file = folder / "history.csv" if history_csv else wanted.history_file
        given = {"history_file": history_file, "calibration": calibration or wanted.calibration}
        with Rollout(vctl, channel, wanted.model_copy(update=given)) as rollout:
            if not folder.exists():
                rollout.on_failure(partial(_remove_state, folder))
                folder.mkdir(parents=True)
            elif is_new:
                leave_note(folder, "shadow")  # Whatever mode an earlier install left behind.
            if history_csv and history_file:
                _replace_file(rollout, history_file, history_csv)
            rollout.carry_out(start_all=True)
            if rollout.changed:
                record = load_record(folder)
                earlier = () if is_new else record.earlier_sites
                detail = f"version {HEATFLEX_VERSION}"
                record = record.adding(channel.user, "install", detail, earlier_sites=earlier)
                save_record(folder, record)
    return {"is_new": is_new, "changed": rollout.changed}


def uninstall(
    channel: JobChannel, site_id: str, state_folder: str, purge: bool, force: bool = False
) -> None:
    """A run that fails can be repeated: the driver's settings, which name the site, go last."""
    folder = Path(state_folder)
    with as_vctl() as vctl:
        channel.say("Handing the plant back")
        with suppress(PlatformError):  # Then its heartbeat has stopped, or stops with it now.
            vctl(identity(site_id, "driver"), "set_mode", "shadow", timeout_s=10)
        if not force:
            with suppress(InputError):  # Without settings, no agent can have sold anything.
                settings = stored_settings(vctl, site_id)
                withdraw_everything(partial(_ask_to_withdraw, vctl, site_id), channel, settings)
        present = agents.installed_agents(vctl, site_id)
        stops = [gevent.spawn(agents.stop_agent, vctl, agent.uuid) for agent in present.values()]
        gevent.joinall(stops)
        for role in reversed(agents.ALL_ROLES):
            if role in present:
                channel.say(f"Removing the {role} agent")
                agents.remove_agent(vctl, site_id, role)
        agents.remove_unused_launcher(vctl)
        for role in reversed(agents.ALL_ROLES):
            agents.store_config(vctl, identity(site_id, role), None)
    if purge:
        _remove_state(folder)
    else:
        with suppress(OSError, InputError):
            save_record(folder, load_record(folder).adding(channel.user, "uninstall", ""))


def _ask_to_withdraw(vctl: Vctl, site_id: str) -> int:
    proxy = agents.installed_agents(vctl, site_id).get("tso")
    if proxy and proxy.pid is None:
        agents.start_agent(vctl, site_id, "tso", proxy.uuid)
    return int(vctl(identity(site_id, "tso"), "withdraw_all", timeout_s=2))


def apply(channel: JobChannel, site: dict[str, Any], judged_against: str | None) -> list[str]:
    """`judged_against` is the hash of the settings that the verdict compared with; None forces."""
    candidate = parse_site(site, "--candidate")
    with as_vctl() as vctl:
        current = stored_settings(vctl, candidate.id)
        if judged_against not in (None, settings_hash(current.site)):
            raise InputError("The settings in force have changed meanwhile. Validate again.")
        record = load_record(current.state_folder)
        earlier = (*record.earlier_sites, current.site.model_dump(mode="json"))
        action: Action = "apply" if judged_against else "force"
        return _change(vctl, channel, current, candidate, action, record, earlier)


def roll_back(channel: JobChannel, site_id: str) -> list[str]:
    with as_vctl() as vctl:
        current = stored_settings(vctl, site_id)
        record = load_record(current.state_folder)
        if not record.earlier_sites:
            raise InputError(f"{site_id}: no `heatflex apply` is left to roll back.")
        site = parse_site(record.earlier_sites[-1], "changes.json")
        return _change(vctl, channel, current, site, "rollback", record, record.earlier_sites[:-1])


def _change(
    vctl: Vctl,
    channel: JobChannel,
    current: Settings,
    site: Site,
    action: Action,
    record: Record,
    earlier: tuple[dict[str, Any], ...],
) -> list[str]:
    changes = [
        f"{change.key}: {json.dumps(change.current)} -> {json.dumps(change.candidate)}"
        for change in changes_between(current.site, site)
    ]
    folder = current.state_folder
    with Rollout(vctl, channel, current.model_copy(update={"site": site})) as rollout:
        # First, so that no change is ever in force without its record.
        rollout.on_failure(partial(save_record, folder, record))
        detail = "; ".join(changes)
        save_record(folder, record.adding(channel.user, action, detail, earlier_sites=earlier))
        rollout.carry_out(start_all=False)
    return changes


def _require_same(current: Site, given: Site) -> None:
    """Or `install` would be a way around the gate."""
    if current != given:
        keys = [change.key for change in changes_between(current, given)][:_KEYS_SHOWN]
        raise InputError(
            f"{current.id} is installed with other settings ({', '.join(keys)}). Change them with "
            "`heatflex apply`, or run `heatflex install` without --site to keep them."
        )


def _replace_file(rollout: Rollout, path: Path, text: str) -> None:
    old = path.read_text("utf-8") if path.exists() else None
    if text != old:
        undo = partial(write_atomically, path, old) if old else partial(path.unlink, True)
        rollout.on_failure(undo)
        write_atomically(path, text)


def _remove_state(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    ours = Path(os.environ["VOLTTRON_HOME"], "heatflex")
    if {path.name for path in ours.glob("*")} <= {"compiled.cache"}:
        shutil.rmtree(ours, ignore_errors=True)
