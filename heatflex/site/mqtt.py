"""The broker through which a site reaches its aggregator or its pool."""

from __future__ import annotations

from urllib.parse import urlsplit

from pydantic import Field, field_validator

from heatflex.site.connections import _is_loopback
from heatflex.site.section import Section

PASSWORD_VARIABLE = "HEATFLEX_MQTT_PASSWORD"
_PORTS = {"mqtts": 8883, "mqtt": 1883}


class Mqtt(Section):
    """The MQTT 5 broker that carries offers, awards and the live signal."""

    url: str = Field("", description='Such as "mqtts://broker.example.org:8883"; "" for none.')
    user: str = Field("", description='The login; "" takes the id.')
    password_file: str = Field(
        "", description=f'A private file with the password; "" takes {PASSWORD_VARIABLE}.'
    )
    ca_file: str = Field(
        "", description="The authority that signed the broker's certificate; \"\" for the system's."
    )
    topic_prefix: str = Field(
        "heatflex",
        pattern=r"^[A-Za-z0-9_.-]+(/[A-Za-z0-9_.-]+)*$",
        max_length=128,
        description="What every topic begins with.",
    )
    signal_max_age_s: float = Field(
        4.0, ge=1, le=6, description="A sample that is stamped further from our clock is refused."
    )
    rehearse: bool = Field(
        False, description="Let `heatflex up` trade through this broker. For test brokers only."
    )

    @field_validator("url")
    @classmethod
    def _is_a_safe_address(cls, url: str) -> str:
        if not (url := url.strip()):
            return url
        if "@" in url or "?" in url:
            raise ValueError("the address holds a login or a query, which logs would show")
        try:
            address = urlsplit(url)
            sound = address.scheme in _PORTS and address.port != 0 and address.path in ("", "/")
        except ValueError:
            sound = False
        if not sound or not address.hostname or " " in url:
            raise ValueError("this is no broker's address. Write mqtts://host:port")
        if address.scheme == "mqtt" and not _is_loopback(address.hostname):
            raise ValueError("the login would travel unencrypted. Write mqtts://host:port")
        return url

    @property
    def encrypted(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        address = urlsplit(self.url)
        return address.hostname or "", address.port or _PORTS[address.scheme]
