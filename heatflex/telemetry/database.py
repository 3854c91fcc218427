"""One InfluxDB, of version 1, 2 or 3. All of them answer InfluxQL on `/query`."""

from __future__ import annotations

import gzip
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import urllib3

from heatflex.errors import InputError
from heatflex.site.telemetry import Telemetry

if TYPE_CHECKING:
    import pandas as pd

TOKEN_VARIABLE = "HEATFLEX_INFLUX_TOKEN"
WRITE_TIMEOUT_S = 20.0
_QUERY_TIMEOUT = urllib3.Timeout(connect=5.0, read=300.0)
_PLAIN_TEXT = "text/plain; charset=utf-8"
_TOO_LARGE = 413
_BAD_LINES = (400, 422)


class UnavailableError(InputError):
    """The database takes nothing just now. The points are sound, and have to wait."""

    def __init__(self, message: str, status: int = 0, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class RefusedError(Exception):
    """The database objects to these lines. It may have stored some of them."""


def read_token(settings: Telemetry) -> str:
    source, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "")
    if settings.token_file:
        path = Path(settings.token_file).expanduser()
        try:
            source, token = str(path), path.read_text(encoding="utf-8-sig", errors="replace")
            shared = path.stat().st_mode & 0o007
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Correct telemetry.token_file.") from None
        if shared:
            raise InputError(f"{path}: anyone can open this token. Run chmod 600 on it.")
        if not token.strip():
            raise InputError(f"{path}: is empty. Put InfluxDB's token in it.")
    token = token.strip()
    if not token.isprintable() or not (token.isascii() or settings.user):
        raise InputError(f"{source}: this is no token. Give the token alone, on one line.")
    return token


class Database:
    def __init__(self, settings: Telemetry, timeout_s: float = WRITE_TIMEOUT_S) -> None:
        self.settings = settings
        self._timeout_s = timeout_s
        self._token = read_token(settings)
        self._api = settings.api
        self._client: Any = None
        # Without retries no redirect is followed either, so the token goes to this server alone.
        self._http = urllib3.PoolManager(retries=False)

    def write(self, lines: Sequence[str]) -> None:
        """Returns once all lines are stored. Raises `UnavailableError` or `RefusedError`."""
        body = "\n".join(lines).encode()
        if self.api() == "v1":
            self._write_directly(body)
        else:
            self._write_through_client(body)

    def api(self) -> str:
        """Which write route the server has."""
        if self._api == "auto":
            reply = self._request("GET", "/ping")
            if reply.status not in (200, 204):
                raise self._unavailable(reply.status, reply.data, reply.headers)
            version = reply.headers.get("X-Influxdb-Version", "").lstrip("v")
            self._api = "v1" if version.startswith("1.") else "v2"
        return self._api

    def query(self, text: str) -> pd.DataFrame:
        """The rows of all series, with their tags as columns and `time` in UTC."""
        parameters = {"db": self.settings.database, "epoch": "ms", "q": text}
        reply = self._request("GET", "/query", parameters, timeout=_QUERY_TIMEOUT)
        if reply.status != 200:
            raise self._unavailable(reply.status, reply.data, reply.headers)
        try:
            result = json.loads(reply.data)["results"][0]
        except (ValueError, LookupError, TypeError):
            raise self._unavailable(reply.status, b"", reply.headers) from None
        # Some errors come inside a 200.
        if "error" in result or result.get("partial"):
            cause = result.get("error", "the answer was cut short")
            raise InputError(
                f"{self.settings.url}: {cause}. Check telemetry.database and the server's limits."
            )
        return _table(result.get("series", []))

    def _write_directly(self, body: bytes) -> None:
        parameters = {"db": self.settings.database, "precision": "ms"}
        packed = gzip.compress(body, compresslevel=1)
        reply = self._request("POST", "/write", parameters, packed)
        if reply.status == 404 and "database not found" in _complaint(reply.data):
            self._request("POST", "/query", {"q": f'CREATE DATABASE "{self.settings.database}"'})
            reply = self._request("POST", "/write", parameters, packed)
        if reply.status != 204:
            raise self._failure(reply.status, reply.data, reply.headers)

    def _write_through_client(self, body: bytes) -> None:
        from influxdb_client import InfluxDBClient, WriteService
        from influxdb_client.rest import ApiException

        settings = self.settings
        if self._client is None:
            self._client = InfluxDBClient(
                settings.url, self._token, timeout=round(self._timeout_s * 1000), enable_gzip=True
            )
        try:
            # The client's `write` hides the status, and would take a login page for a success.
            _, status, headers = WriteService(self._client.api_client).post_write_with_http_info(
                settings.org, settings.database, body, precision="ms", content_type=_PLAIN_TEXT
            )
        except ApiException as error:
            raise self._failure(error.status, error.body or b"", error.headers or {}) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._unreachable(error) from None
        if status != 204:
            raise self._unavailable(status, b"", headers)

    def _request(
        self,
        method: str,
        path: str,
        parameters: Mapping[str, str] | None = None,
        packed: bytes | None = None,
        timeout: urllib3.Timeout | None = None,
    ) -> Any:
        headers = {"Content-Encoding": "gzip"} if packed else {}
        if self.settings.user:
            login = f"{self.settings.user}:{self._token}".encode().decode("latin-1")
            headers |= urllib3.make_headers(basic_auth=login)
        elif self._token:
            headers["Authorization"] = f"Token {self._token}"
        url = f"{self.settings.url}{path}?{urlencode(parameters or {})}"
        try:
            return self._http.request(
                method, url, body=packed, headers=headers, timeout=timeout or self._timeout_s
            )
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise self._unreachable(error) from None

    def _failure(self, status: int, body: bytes | str, headers: Mapping[str, str]) -> Exception:
        # A proxy's 400 says nothing about the lines; InfluxDB's own comes as JSON.
        if status == _TOO_LARGE or (status in _BAD_LINES and _complaint(body)):
            return RefusedError(_complaint(body) or "too large")
        return self._unavailable(status, body, headers)

    def _unavailable(
        self, status: int, body: bytes | str, headers: Mapping[str, str]
    ) -> UnavailableError:
        if status in (401, 403):
            cure = f"Put a valid token in {TOKEN_VARIABLE}; InfluxDB 1 needs telemetry.user too."
        elif status == 404 and _complaint(body):
            cure = f"Create {self.settings.database}, or correct telemetry.database and .org."
        elif status == 429 or status >= 500:
            cure = "See the server's log."
        else:
            cure = "Check that this is InfluxDB's address."
        cause = _complaint(body) or "not InfluxDB's answer"
        wait = headers.get("Retry-After", "")
        return UnavailableError(
            f"{self.settings.url}: {cause} (HTTP {status}). {cure}",
            status,
            float(wait) if wait.isdecimal() else 0.0,
        )

    def _unreachable(self, error: Exception) -> UnavailableError:
        if isinstance(error, urllib3.exceptions.SSLError):
            cause = f"no secure connection ({error}). Name its authority's file in SSL_CERT_FILE."
        else:
            cause = "InfluxDB does not answer. Check the address, and that it runs."
        return UnavailableError(f"{self.settings.url}: {cause}")


def _complaint(body: bytes | str) -> str:
    """InfluxDB 1 and 3 call it `error`; 2 calls it `message`."""
    try:
        said = json.loads(body)
        return " ".join(str(said.get("error") or said.get("message") or "").split())[:500]
    except (ValueError, AttributeError):
        return ""


def _table(series: list[dict[str, Any]]) -> pd.DataFrame:
    import pandas as pd

    if not series:
        return pd.DataFrame()
    names = list(series[0].get("tags", {}))
    rows = [
        [*(one["tags"][name] for name in names), *row]
        for one in series
        for row in one.get("values", [])
    ]
    table = pd.DataFrame(rows, columns=[*names, *series[0]["columns"]])
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], unit="ms", utc=True)
    return table
