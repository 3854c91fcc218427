"""Where the historian writes."""

from __future__ import annotations

from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from heatflex.site.section import Section


class Telemetry(Section):
    """The InfluxDB that keeps this site's history."""

    url: str = Field("", description='Such as "https://influx.example.org:8086"; "" for none.')
    database: str = Field(
        "heatflex",
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$",
        description="The database, or the bucket on InfluxDB 2.",
    )
    org: str = Field("heatflex", min_length=1, description="InfluxDB 2 only: the organisation.")
    user: str = Field("", description="InfluxDB 1 only: the user whose password is the token.")
    token_file: str = Field(
        "", description='A private file with the token; "" takes HEATFLEX_INFLUX_TOKEN.'
    )
    api: Literal["auto", "v1", "v2"] = Field(
        "auto", description="How to write: v1 for InfluxDB 1, v2 for 2 and 3; auto asks the server."
    )
    spool_mb: float = Field(
        256.0, ge=1, description="Disk for points that wait. Beyond it, raw points go first."
    )

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        return checked_url(url) if url else url


def checked_url(url: str) -> str:
    """The address of a web server, without a closing slash. The error never repeats it."""
    url = url.strip()
    try:
        address = urlsplit(url)
        sound = address.scheme in ("http", "https") and address.hostname and address.port != 0
    except ValueError:
        sound = False
    if "@" in url or "?" in url:
        raise ValueError("the address holds a login or a query, which logs would show. Remove it")
    if not sound or "#" in url or not url.isprintable() or " " in url:
        raise ValueError("this is no web address. Write http://host:port or https://host:port")
    return url.rstrip("/")
