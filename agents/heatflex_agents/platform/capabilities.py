"""Who may call the driver's guarded methods, in VOLTTRON's own authorization.

VOLTTRON 11 lists protected methods and grants each by name. In 9, a method asks for a named
capability, which an agent's entry in auth.json holds. On both, the platform's admin has them all.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from typing import Any

import gevent

from heatflex_agents.platform.errors import PlatformError
from heatflex_agents.runtime.topics import OPERATOR, identity
from heatflex_agents.runtime.version import MODULAR
from heatflex_agents.runtime.volttron_api import AUTH, CONTROL

HOLDERS = {"set_point": "tracker", "revert_point": "tracker", "set_mode": OPERATOR}
"""By method of the driver, the role that may call it."""

_ADMIN_IN_9 = "allow_auth_modifications"
_RELOAD_TIMEOUT_S = 30.0

Call = Callable[..., Any]
"""An RPC that waits for its answer: peer, method, arguments."""


def capability_in_9(site_id: str, method: str) -> str:
    return identity(site_id, "set_mode" if method == "set_mode" else "set_point")


def require_capability_in_9(held: Collection[str], site_id: str, method: str, user: str) -> None:
    # The platform rewrites vctl's entry at each start, so that cannot keep a capability of ours.
    needed = capability_in_9(site_id, method)
    if needed not in held and _ADMIN_IN_9 not in held:
        raise PermissionError(f"{user} is refused: {method} takes the capability {needed}.")


def is_enforced(call: Call) -> bool:
    """A platform may run without authentication."""
    return AUTH in call(CONTROL, "peerlist")


def lacking(call: Call, site_id: str, roles: Collection[str]) -> dict[str, dict[str, list[str]]]:
    """By role, what VOLTTRON has yet to be told. `roles` are those that are installed."""
    found = {}
    for role in roles:
        wanted = _wanted(site_id, role)
        held = _held(call, identity(site_id, role)) if wanted else {}
        if any(name not in held.get(kind, ()) for kind in wanted for name in wanted[kind]):
            found[role] = wanted
    return found


def grant(call: Call, site_id: str, roles: Collection[str]) -> bool:
    """Whether anything was lacking. What is granted goes when its agent is removed."""
    if not is_enforced(call):
        return False
    if not MODULAR:
        # The auth service writes its file from memory, which would drop entries it has not seen.
        names = {identity(site_id, role) for role in roles}
        _wait(lambda: names <= {entry["user_id"] for entry in _entries_in_9(call)})
    missing = lacking(call, site_id, roles)
    for role, wanted in missing.items():
        (_grant_in_11 if MODULAR else _grant_in_9)(call, identity(site_id, role), wanted)
    return bool(missing)


def _wanted(site_id: str, role: str) -> dict[str, list[str]]:
    methods = [method for method, holder in HOLDERS.items() if holder == role]
    if not MODULAR:
        names = sorted({capability_in_9(site_id, method) for method in methods})
        return {"capabilities": names} if names else {}
    granted = [f"{identity(site_id, 'driver')}.{method}" for method in methods]
    restarts = [] if role == OPERATOR else [f"{CONTROL}.start_agent"]
    protected = list(HOLDERS) if role == "driver" else []
    return {"rpc_capabilities": granted + restarts, "protected_rpcs": protected}


def _held(call: Call, name: str) -> dict[str, Any]:
    if MODULAR:
        return call(AUTH, "get_agent_capabilities", name) or {}
    return next((entry for entry in _entries_in_9(call) if entry["user_id"] == name), {})


def _entries_in_9(call: Call) -> list[dict[str, Any]]:
    return list(call(AUTH, "auth_file.read")["allow_list"])


def _grant_in_11(call: Call, name: str, wanted: dict[str, list[str]]) -> None:
    resources = [{"resource": resource} for resource in wanted["rpc_capabilities"]]
    call(
        AUTH,
        "create_or_merge_agent_authz",
        identity=name,
        protected_rpcs=wanted["protected_rpcs"],
        rpc_capabilities={"rpc_capabilities": resources},
    )


def _grant_in_9(call: Call, name: str, wanted: dict[str, list[str]]) -> None:
    entries = _entries_in_9(call)
    index = [entry["user_id"] for entry in entries].index(name)
    capabilities = {**entries[index]["capabilities"], **dict.fromkeys(wanted["capabilities"])}
    call(AUTH, "auth_file.update_by_index", {**entries[index], "capabilities": capabilities}, index)
    _wait(lambda: _held(call, name).get("capabilities") == capabilities)


def _wait(is_reloaded: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + _RELOAD_TIMEOUT_S
    while not is_reloaded():
        if time.monotonic() > deadline_s:
            raise PlatformError("The platform does not reload auth.json. See its log.")
        gevent.sleep(0.5)
