"""Settings of a site whose points come from VOLTTRON's platform driver."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches

from pydantic import Field, field_validator, model_validator

from heatflex.site.connections import ANY_EXTRA_POINTS, point_names, refuse_shared_writes
from heatflex.site.section import Section


class PlatformDriver(Section):
    """Points from VOLTTRON's platform driver (BACnet, Modbus), in place of [opcua]."""

    device: str = Field(
        "", description='The heat pump\'s device, such as campus/building/hp; "" for OPC-UA.'
    )
    points: dict[str, str] = Field(
        {},
        description='VOLTTRON point name by ours, or device/point on another device; "" for none. '
        "One left out has our name.",
    )
    faults: dict[str, str] = Field(
        {},
        description="By our name of a sensor, the VOLTTRON point that tells of its fault: "
        "a fault bit, or BACnet's Reliability or Status_Flags.",
    )
    identity: str = Field(
        "platform.driver", min_length=1, description="The platform driver's VIP identity."
    )
    timeout_s: float = Field(3.0, gt=0, le=30, description="A request may take this long.")
    reuse_s: float = Field(
        1.0, ge=0, le=2, description="A reading serves this long, to spare a slow field bus."
    )

    @field_validator("points", "faults")
    @classmethod
    def _are_points(cls, points: dict[str, str]) -> dict[str, str]:
        known = point_names(50, ANY_EXTRA_POINTS)
        for name in points:
            if name not in known:
                nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
                raise ValueError(f"unknown point {name}. Did you mean {nearest}?")
        return points

    @model_validator(mode="after")
    def _writes_apart(self) -> PlatformDriver:
        refuse_shared_writes(self.addresses(50, ANY_EXTRA_POINTS))
        return self

    @property
    def in_use(self) -> bool:
        return bool(self.device)

    def addresses(self, sensors: int, extras: Sequence[str] = ()) -> dict[str, tuple[str, str]]:
        """Device and VOLTTRON point name by our name, for the points that the plant has."""
        return self._locate(
            {name: self.points.get(name, name) for name in point_names(sensors, extras)}
        )

    def fault_addresses(
        self, sensors: int, extras: Sequence[str] = ()
    ) -> dict[str, tuple[str, str]]:
        """Likewise for the points that tell of a sensor's fault, by our name of the sensor."""
        return self._locate(
            {name: self.faults.get(name, "") for name in self.addresses(sensors, extras)}
        )

    def _locate(self, points: dict[str, str]) -> dict[str, tuple[str, str]]:
        addresses = {}
        for name, given in points.items():
            device, _, point = given.rpartition("/")
            if point:
                path = (device or self.device).strip("/").removeprefix("devices/")
                addresses[name] = path, point
        return addresses
