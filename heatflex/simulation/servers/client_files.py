"""What a site file and VOLTTRON's platform driver need to know of the served plant."""

from __future__ import annotations

import csv
import io
import json
from typing import Any

from heatflex.simulation.servers.point_map import (
    BACNET_DEVICE_ID,
    HOST,
    NAMESPACE,
    ServedPoint,
    served_points,
)
from heatflex.site.connections import EVER_WRITTEN, point_names

DEVICE = "campus/building/heatpump"
REGISTRY_NAME = "heatpump.csv"
STORE_ENTRIES = {REGISTRY_NAME: REGISTRY_NAME, "device.json": f"devices/{DEVICE}"}
"""By file, its name in the platform driver's config store."""
WRITE_PRIORITY = 12
"""Below an operator's 8, and not the 16 that every client without a priority shares."""
_STATUS = "_status"
_PROXY_PORTS = (47809, 47810)


def driver_files(
    protocol: str, sensors: int, port: int, extras: tuple[str, ...] = ()
) -> dict[str, str]:
    """Text by file name. The registry comes first, since the device refers to it."""
    points = served_points(sensors, extras)
    connection: dict[str, Any]
    if protocol == "modbus":
        connection = {"device_address": HOST, "port": port, "slave_id": 1}
        rows = [_modbus_row(point) for point in points]
    else:
        rows = [_bacnet_row(point) for point in points]
        rows += [_status_row(point) for point in points if point.is_sensor]
        connection = {
            "device_address": f"{HOST}:{port}",
            "device_id": BACNET_DEVICE_ID,
            # With /32 the proxy has no broadcast address.
            "local_interface": f"{HOST}/32",
            "bacnet_port": next(free for free in _PROXY_PORTS if free != port),
            # Each batch is a trip to the proxy, which takes a few tenths of a second.
            "max_per_request": len(rows),
        }
    device = {
        "driver_type": protocol,
        "driver_config": connection,
        "registry_config": f"config://{REGISTRY_NAME}",
        "interval": 60,
    }
    table = io.StringIO()
    writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return {REGISTRY_NAME: table.getvalue(), "device.json": json.dumps(device, indent=2) + "\n"}


def site_tables(
    protocol: str, sensors: int, port: int, extras: tuple[str, ...] = ()
) -> dict[str, Any]:
    if protocol == "opcua":
        nodes = {name: f"nsu={NAMESPACE};s={name}" for name in point_names(sensors, extras)}
        return {"opcua": {"url": f"opc.tcp://{HOST}:{port}", "points": nodes}}
    if protocol == "modbus":
        return {"platform_driver": {"device": DEVICE}}
    faults = {p.name: p.name + _STATUS for p in served_points(sensors, extras) if p.is_sensor}
    return {"platform_driver": {"device": DEVICE, "faults": faults}}


def _row(point: ServedPoint) -> dict[str, object]:
    writable = "TRUE" if point.name in EVER_WRITTEN else "FALSE"
    return {"Volttron Point Name": point.name, "Units": point.units, "Writable": writable}


def _modbus_row(point: ServedPoint) -> dict[str, object]:
    return _row(point) | {
        "Point Address": point.register,
        "Modbus Register": ">H" if point.is_switch else ">f",
        "Table": "holding",
    }


def _bacnet_row(point: ServedPoint) -> dict[str, object]:
    return _row(point) | {
        "BACnet Object Type": point.object_type,
        "Index": point.instance,
        "Property": "presentValue",
        "Write Priority": WRITE_PRIORITY if point.name in EVER_WRITTEN else "",
    }


def _status_row(point: ServedPoint) -> dict[str, object]:
    status = {"Volttron Point Name": point.name + _STATUS, "Units": "", "Property": "statusFlags"}
    return _bacnet_row(point) | status
