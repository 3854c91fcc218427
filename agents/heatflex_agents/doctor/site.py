"""Checks of a site file, and of the files and servers that it names."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from heatflex.connectors.opcua_namespaces import (
    KnownNamespaces,
    NodeFinder,
    by_uri,
    goes_by_index,
    namespace_file,
    read_uris,
)
from heatflex.errors import InputError
from heatflex.market.product import product_of, speed_warnings
from heatflex.market.suitability import what_it_is_good_for
from heatflex.site import Site
from heatflex.site.file import parse_site
from heatflex_agents.doctor import nodes
from heatflex_agents.doctor.points import Point, check_points
from heatflex_agents.doctor.proposal import Variable, as_toml, propose
from heatflex_agents.platform.findings import Finding
from heatflex_agents.platform.home import Home

_BROKER_PATIENCE_S = 10.0
_DATABASE_PATIENCE_S = 5.0


def examine_site(channel: object, site: dict[str, Any]) -> list[Finding]:
    checked = parse_site(site, "--site")
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    findings = [*_file(checked), _broker(checked), *_database(checked)]
    if checked.platform_driver.in_use:
        return findings
    # On the platform, look at the nodes that the installed driver would use.
    known = namespace_file(Home(None).state_folder(checked.id)).load() if channel else None
    return findings + asyncio.run(_plant(checked, known or KnownNamespaces()))


def propose_points(channel: object, site: dict[str, Any]) -> str:
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    try:
        return asyncio.run(_browse(parse_site(site, "--site")))
    except ConnectionError as error:
        raise InputError(str(error)) from None


def _file(site: Site) -> Iterator[Finding]:
    try:
        product_of(site)
        if site.market.electricity_prices or site.market.reserve_prices:
            from heatflex.market.tariff import read_tariff

            read_tariff(site, datetime.now(site.zone).date())
    except InputError as error:
        yield Finding("FAIL", "site file", str(error))
        return
    yield Finding("ok", "site file", f"{site.id}, {site.planner.policy}, {site.market.product}")
    yield Finding("ok", "products", what_it_is_good_for(site))
    yield from (Finding("warn", "site file", warning) for warning in speed_warnings(site))
    if site.timezone == "UTC":
        yield Finding("warn", "site file", "The site's day is UTC's. Set timezone to its own.")


def _broker(site: Site) -> Finding:
    if not site.mqtt.url:
        return Finding("warn", "broker", "No offer is sent and no signal comes. Set mqtt.url.")
    from heatflex.connectors.mqtt import MqttLink
    from heatflex.connectors.mqtt_messages import TO_SITE, WireLimit, WireMessage

    # Under another name, or the broker would drop the running agent's connection.
    login = site.mqtt.model_copy(update={"user": site.mqtt.user or site.id})
    try:
        kinds: list[type[WireMessage]] = [*TO_SITE, *[WireLimit] * site.grid_limit.mqtt]
        link = MqttLink(login, f"{site.id}-doctor", site.id, kinds)
    except InputError as error:
        return Finding("FAIL", "broker", str(error))
    deadline_s = time.monotonic() + _BROKER_PATIENCE_S
    while not link.connected and time.monotonic() < deadline_s:
        time.sleep(0.1)
    failure = "" if link.connected else link.problem or "It does not answer. Check mqtt.url."
    link.close()
    return Finding("FAIL" if failure else "ok", "broker", failure or site.mqtt.url)


def _database(site: Site) -> Iterator[Finding]:
    """Never a failure: the plant runs without it, and points wait in the spool."""
    if site.telemetry.url:
        from heatflex.telemetry.database import Database

        try:
            problem = Database(site.telemetry, _DATABASE_PATIENCE_S).version_problem()
        except InputError as error:
            problem = str(error)
        yield Finding("warn" if problem else "ok", "database", problem or site.telemetry.url)


async def _plant(site: Site, known: KnownNamespaces) -> list[Finding]:
    node_ids = site.opcua.node_ids(site.tank.sensors, site.extra_points)
    finder = NodeFinder(site.opcua.url, node_ids, known)
    try:
        async with nodes.session(site.opcua) as client:
            await finder.find(client)
            addresses = {name: by_uri(node, finder.uris) for name, node in finder.nodes.items()}
            found = await nodes.read_points(
                client, {addresses[name]: node for name, node in finder.nodes.items()}
            )
    except (ConnectionError, InputError) as error:
        return [Finding("FAIL", "connection", str(error))]
    by_address = {point.address: point for point in found}
    points = {name: by_address[address] for name, address in addresses.items()}
    for name, cause in finder.missing.items():
        points[name] = Point(node_ids[name], f"{cause}; `doctor --browse` proposes one")
    findings = [Finding("ok", "connection", site.opcua.url)]
    if by_index := [
        name
        for name, address in addresses.items()
        if goes_by_index(node_ids[name]) and not goes_by_index(address)
    ]:
        text = (
            f"Points given by index, which a restart of the server can change: {len(by_index)}. "
            "heatflex follows the namespace in which it first found them. Name it instead, as in "
            f"opcua.points.{by_index[0]} = '{addresses[by_index[0]]}'."
        )
        findings.append(Finding("warn", "namespaces", text))
    return [*findings, *check_points(site, "opcua", points)]


async def _browse(site: Site) -> str:
    async with nodes.session(site.opcua) as client:
        paths, is_complete = await nodes.browse(client)
        uris = await read_uris(client)
        by_address = {by_uri(node, uris): node for node in paths}
        points = await nodes.read_points(client, by_address)
    variables = [Variable(paths[by_address[point.address]], point) for point in points]
    limit = "" if is_complete else f"# Only the first {nodes.MOST_NODES:,} nodes were looked at.\n"
    return limit + as_toml(propose(variables, site.tank.sensors, site.extra_points))
