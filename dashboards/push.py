"""Puts the data source, folder, dashboards and alerts into a running Grafana.

Each carries a stamp of two hashes: of what was sent, and of what Grafana made of it. The first
tells whether this heatflex has something newer, the second whether someone has edited it since.
"""

from __future__ import annotations

import hashlib
import json
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal
from urllib.parse import urlsplit

from heatflex_dashboards.alerts import ALERTS, GROUP, rule
from heatflex_dashboards.export import FOLDER, READ_USER_VARIABLE, datasource
from heatflex_dashboards.panels import Json
from heatflex_dashboards.views import all_dashboards

from heatflex.errors import InputError
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import TOKEN_VARIABLE, checked_token

log = logging.getLogger(__name__)

Outcome = Literal["created", "updated", "unchanged", "kept"]

READ_TOKEN_VARIABLE = "HEATFLEX_INFLUX_READ_TOKEN"
_STAMP = "heatflex_stamp"
_READER = "heatflex_reader"
"""Marks a data source whose token was given as one that only reads."""
_TIMEOUT_S = 30.0
_LOGIN = (
    "Set GRAFANA_TOKEN to an admin's service account token, or GRAFANA_USER and GRAFANA_PASSWORD."
)


def push(
    url: str, settings: Telemetry, overwrite: bool = False, only: Collection[str] = ()
) -> Iterator[tuple[str, Outcome]]:
    """Yield each uid with what became of it. What someone else made or edited is "kept"."""
    api = _connect(url)
    resources = [
        _DataSource(api, settings),
        *(_Dashboard(api, board) for board in all_dashboards()),
        *(_Rule(api, rule(alert)) for alert in ALERTS),
    ]
    uids = [resource.uid for resource in resources]
    if unknown := sorted(set(only) - set(uids)):
        raise InputError(f"--only {unknown[0]}: there is none such. Choose from {', '.join(uids)}.")

    from grafana_client.client import GrafanaException

    try:
        if _found(api.folder.get_folder, FOLDER["uid"]) is None:
            api.folder.create_folder(**FOLDER)
            yield FOLDER["uid"], "created"
        for resource in resources:
            if not only or resource.uid in only:
                yield resource.uid, resource.reconcile(overwrite)
    except GrafanaException as error:
        cure = _LOGIN if error.status_code in (401, 403) else "Cure that, and push again."
        raise InputError(f"{url}: {' '.join(str(error).split())[:300]}. {cure}") from None
    except (OSError, json.JSONDecodeError):
        raise InputError(f"{url}: Grafana does not answer. Check the address.") from None


class _Resource(ABC):
    def __init__(self, api: Any, wanted: Json) -> None:
        self.api, self.wanted, self.uid = api, wanted, wanted["uid"]

    @abstractmethod
    def read(self) -> Json | None: ...

    @abstractmethod
    def write(self, stamp: str, found: Json | None) -> None: ...

    @abstractmethod
    def split(self, found: Json) -> tuple[Json, str]:
        """What a user can edit, and the stamp."""

    def hashes(self, content: Json) -> set[str]:
        """Of `content` as each version of Grafana gives it back."""
        return {_hash(content)}

    def reconcile(self, overwrite: bool) -> Outcome:
        sent = _hash(self.split(self.wanted)[0])
        if found := self.read():
            content, stamp = self.split(found)
            was_sent, _, was_stored = stamp.partition("-")
            edited = was_stored not in self.hashes(content)
            if edited and not overwrite:
                return "kept"
            # A secret cannot be read back, so only sending it again makes sure of it.
            resend = overwrite and "secureJsonData" in self.wanted
            if not edited and was_sent == sent and not resend:
                return "unchanged"
        self.write(f"{sent}-{sent}", found)
        stored = self.read()
        if stored and (made := _hash(self.split(stored)[0])) != sent:
            self.write(f"{sent}-{made}", stored)
        return "updated" if found else "created"


class _DataSource(_Resource):
    """It never gets the token that the sites write with."""

    def __init__(self, api: Any, settings: Telemetry) -> None:
        user = os.environ.get(READ_USER_VARIABLE, "")
        given = os.environ.get(READ_TOKEN_VARIABLE, "")
        self._token = checked_token(given, READ_TOKEN_VARIABLE, user)
        if self._token and settings.user and not user:
            raise InputError(f"InfluxDB 1 needs a user for Grafana too. Set {READ_USER_VARIABLE}.")
        self._needs_login = bool(settings.user or settings.token_file or os.getenv(TOKEN_VARIABLE))
        super().__init__(api, datasource(settings, self._token))

    def reconcile(self, overwrite: bool) -> Outcome:
        if self._token:
            self.wanted["jsonData"][_READER] = True
        else:
            self._keep_login(self.read() or {})
        return super().reconcile(overwrite)

    def _keep_login(self, found: Json) -> None:
        """Grafana keeps a secret that is not sent again; what goes with it has to stay too."""
        stored = found.get("jsonData") or {}
        self.wanted.pop("secureJsonData", None)
        self.wanted |= {key: found[key] for key in ("basicAuth", "basicAuthUser") if key in found}
        self.wanted["jsonData"] |= {
            k: stored[k] for k in ("httpHeaderName1", _READER) if k in stored
        }
        if self._needs_login and _READER not in stored:
            log.warning(
                "Grafana %s. Put an InfluxDB token that can only read in %s, and push again.",
                "may hold a token that can write"
                if found
                else "has no login, and will show nothing",
                READ_TOKEN_VARIABLE,
            )

    def read(self) -> Json | None:
        return _found(self.api.datasource.get_datasource_by_uid, self.uid)

    def write(self, stamp: str, found: Json | None) -> None:
        body = self.wanted | {"jsonData": self.wanted["jsonData"] | {_STAMP: stamp}}
        if found:
            kept = {key: found[key] for key in ("version", "isDefault") if key in found}
            self.api.datasource.update_datasource_by_uid(self.uid, body | kept)
        else:
            self.api.datasource.create_datasource(body)

    def split(self, found: Json) -> tuple[Json, str]:
        settings = dict(found.get("jsonData") or {})
        stamp = settings.pop(_STAMP, "")
        keys = ("name", "type", "access", "url", "basicAuth", "basicAuthUser", "user")
        return {key: found.get(key) or None for key in keys} | {"jsonData": settings}, stamp


class _Dashboard(_Resource):
    def read(self) -> Json | None:
        found = _found(self.api.dashboard.get_dashboard, self.uid)
        self._folder = (found or {}).get("meta", {}).get("folderUid", FOLDER["uid"])
        return found and found["dashboard"]

    def write(self, stamp: str, found: Json | None) -> None:
        board = self.wanted | {"tags": [*self.wanted["tags"], f"{_STAMP}:{stamp}"]}
        # With the version, Grafana refuses the write if someone has saved in between.
        board |= {key: found[key] for key in ("id", "version") if found and key in found}
        self.api.dashboard.update_dashboard(
            {
                "dashboard": board,
                "folderUid": self._folder,
                "overwrite": False,
                "message": "heatflex",
            }
        )

    def split(self, found: Json) -> tuple[Json, str]:
        tags = found.get("tags", [])
        stamp = next((tag for tag in tags if tag.startswith(f"{_STAMP}:")), "")
        content = {key: value for key, value in found.items() if key not in ("id", "version")}
        return content | {"tags": [tag for tag in tags if tag != stamp]}, stamp.partition(":")[2]


class _Rule(_Resource):
    def read(self) -> Json | None:
        return _found(self.api.alertingprovisioning.get_alertrule, self.uid)

    def write(self, stamp: str, found: Json | None) -> None:
        place = {"orgID": 1, "folderUID": FOLDER["uid"], "ruleGroup": GROUP}
        body = self.wanted | {key: (found or {}).get(key, value) for key, value in place.items()}
        body["annotations"] = body["annotations"] | {_STAMP: stamp}
        # Without provenance, the rule can be edited in Grafana.
        rules = self.api.alertingprovisioning
        if found:
            rules.update_alertrule(self.uid, body, disable_provenance=True)
        else:
            rules.create_alertrule(body, disable_provenance=True)

    def split(self, found: Json) -> tuple[Json, str]:
        annotations = dict(found.get("annotations") or {})
        stamp = annotations.pop(_STAMP, "")
        keys = (*self.wanted, "notification_settings", "keep_firing_for")
        return {key: found.get(key) or None for key in keys} | {"annotations": annotations}, stamp

    def hashes(self, content: Json) -> set[str]:
        # An upgrade of Grafana adds this key to rules that nobody has touched.
        unset = (None, "0s")
        if content["keep_firing_for"] not in unset:
            return super().hashes(content)
        return {_hash(content | {"keep_firing_for": value}) for value in unset}


def _connect(url: str) -> Any:
    try:
        from grafana_client import GrafanaApi
    except ImportError:
        raise InputError(
            "dashboards push needs grafana-client. Install heatflex[grafana] in an "
            "environment other than VOLTTRON's, since it replaces urllib3."
        ) from None
    user, password = (os.environ.get(f"GRAFANA_{name}", "") for name in ("USER", "PASSWORD"))
    login = os.environ.get("GRAFANA_TOKEN", "").strip() or ((user, password) if user else None)
    if isinstance(login, str) and not (login.isascii() and login.isprintable()):
        raise InputError("GRAFANA_TOKEN: this is no token. Give the token alone, on one line.")
    address = urlsplit(url)
    prefix = f"{address.path}/".lstrip("/")
    return GrafanaApi(login, address.netloc, None, prefix, address.scheme, timeout=_TIMEOUT_S)


def _found(get: Callable[[str], Any], uid: str) -> Json | None:
    from grafana_client.client import GrafanaClientError, GrafanaException

    try:
        found = get(uid)
    except GrafanaClientError as error:
        if error.status_code == 404:
            return None
        raise
    if not isinstance(found, dict):
        raise GrafanaException(0, None, "this is not Grafana's API")
    return found


def _hash(content: Json) -> str:
    # Grafana gives 1.0 back as 1.
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:12]
