"""One InfluxDB, of version 1, 2 or 3. All of them answer InfluxQL on `/query`."""

from __future__ import annotations

import gzip
import json
import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import urllib3

from heatflex.errors import InputError
from heatflex.secrets import read_password
from heatflex.site.telemetry import Telemetry

if TYPE_CHECKING:
    import pandas as pd

TOKEN_VARIABLE = "HEATFLEX_INFLUX_TOKEN"
WRITE_TIMEOUT_S = 20.0
_QUERY_TIMEOUT = urllib3.Timeout(connect=5.0, read=300.0)
_PLAIN_TEXT = "text/plain; charset=utf-8"
_TOO_LARGE = 413
_BAD_LINES = (400, 422)
# InfluxDB gives these faults and limits of its own the status of a bad line.
_SERVER_FAULT = re.compile(
    r"error from (wal|persister|table buffer)|catalog update error|(marked for|pending) deletion"
    r"|overloaded|compactor-only|would exceed|limit exceeded"
)
_FIRST_SOUND_3 = (3, 11, 4)
"""Before it, any of the versions of a point that was written twice could be the one to stay."""


class UnavailableError(InputError):
    """The database takes nothing just now. The points are sound, and have to wait."""

    def __init__(self, message: str, status: int = 0, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


class RefusedError(Exception):
    """The database objects to these lines. It may have stored some of them."""


class NoDatabaseError(InputError):
    """The server shows no database of that name. On InfluxDB 2 the token may just not see it."""


class TooManyFilesError(InputError):
    """InfluxDB 3 Core reads only so many files for one query. A shorter period needs fewer."""


def read_token(settings: Telemetry) -> str:
    """Empty where there is none: a server may need no login."""
    file, token = settings.token_file, os.environ.get(TOKEN_VARIABLE, "")
    if file:
        token = read_password(file, "telemetry.token_file", TOKEN_VARIABLE, padded=True)
    return checked_token(token, file or TOKEN_VARIABLE, settings.user)


def checked_token(token: str, source: str, user: str) -> str:
    """With a `user` it is a password, which need not be ASCII."""
    token = token.strip()
    if not token.isprintable() or not (token.isascii() or user):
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
            self._api = "v1" if self.version()[:1] == (1,) else "v2"
        return self._api

    def version(self) -> tuple[int, ...]:
        """Such as (2, 7, 12), as the server says now; empty if it does not say."""
        reply = self._request("GET", "/ping")
        if reply.status not in (200, 204):
            raise self._unavailable(reply.status, reply.data, reply.headers)
        said = re.match(r"v?(\d+(\.\d+)+)", reply.headers.get("X-Influxdb-Version", ""))
        return tuple(map(int, said[1].split("."))) if said else ()

    def version_problem(self) -> str:
        """What is wrong with the server's version; empty if nothing is known against it."""
        version = self.version()
        if not (3,) <= version < _FIRST_SOUND_3:
            return ""
        found, needed = (".".join(map(str, numbers)) for numbers in (version, _FIRST_SOUND_3))
        return (
            f"{self.settings.url}: InfluxDB {found} can keep an older version of a rewritten "
            f"point, so roll-ups, forecasts and plans may be wrong. Upgrade to {needed} or later."
        )

    def query(self, text: str) -> pd.DataFrame:
        """The rows of all series, with their tags as columns and `time` in UTC; never a part."""
        parameters = {"db": self.settings.database, "epoch": "ms", "q": text}
        # InfluxDB 1's max-row-limit can drop whole series without a sign, but not from chunks.
        if "GROUP BY" in text and self.api() == "v1":
            parameters["chunked"] = "true"
        reply = self._request("GET", "/query", parameters, timeout=_QUERY_TIMEOUT)
        if reply.status != 200:
            raise self._unavailable(reply.status, reply.data, reply.headers)
        try:
            chunks = reply.data.splitlines() if "chunked" in parameters else [reply.data]
            return _table(self._series([json.loads(chunk) for chunk in chunks]))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            raise UnavailableError(
                f"{self.settings.url}: the answer is cut short, or not InfluxDB's. "
                "Check the address, and any proxy on the way.",
                reply.status,
            ) from None

    def _series(self, chunks: list[dict[str, Any]]) -> list[dict[str, Any]]:
        results = [result for chunk in chunks for result in chunk.get("results", [chunk])]
        # Some errors come inside a 200.
        for result in results:
            if "error" in result:
                raise self._query_error(" ".join(result["error"].split()))
        last = chunks[-1]["results"][-1]
        if any(part.get("partial") for part in (last, *last.get("series", []))):
            raise InputError(
                f"{self.settings.url}: the answer was cut short. "
                "Set max-row-limit = 0 in InfluxDB's configuration."
            )
        return [series for result in results for series in result.get("series", [])]

    def _query_error(self, cause: str) -> InputError:
        url, name = self.settings.url, self.settings.database
        if "file limit" in cause:
            return TooManyFilesError(
                f"{url}: the query needs more files than InfluxDB 3 Core reads at once. "
                "Raise its --query-file-limit."
            )
        if cause in (f"database not found: {name}", f"Database {name} not found"):
            return NoDatabaseError(
                f"{url}: {cause}. Check telemetry.database, and that the token may read it."
            )
        return InputError(f"{url}: {cause[:500]}. See the server's log and its limits.")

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
        complaint = _complaint(body)
        # A proxy's 400 says nothing about the lines; InfluxDB's own comes as JSON.
        blames_lines = status in _BAD_LINES and complaint and not _is_server_fault(complaint)
        if status == _TOO_LARGE or blames_lines:
            return RefusedError(complaint or "too large")
        return self._unavailable(status, body, headers)

    def _unavailable(
        self, status: int, body: bytes | str, headers: Mapping[str, str]
    ) -> UnavailableError:
        if status in (401, 403):
            cure = f"Put a valid token in {TOKEN_VARIABLE}; InfluxDB 1 needs telemetry.user too."
        elif status == 404 and _complaint(body):
            cure = f"Create {self.settings.database}, or correct telemetry.database and .org."
        elif status == 429 or status >= 500 or _is_server_fault(_complaint(body)):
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


def _is_server_fault(complaint: str) -> bool:
    # A line that cannot be parsed is quoted, and its text may be about anything.
    return bool(_SERVER_FAULT.search(complaint.partition("unable to parse")[0]))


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
    # A field that no point has would else be a column of None, which compares with nothing.
    table = table.astype(dict.fromkeys(table.columns[table.isna().all()], float))
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], unit="ms", utc=True)
    return table
