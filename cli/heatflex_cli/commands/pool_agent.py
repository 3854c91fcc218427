"""`heatflex pool-agent`."""

from __future__ import annotations

import logging
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from heatflex.errors import InputError
from heatflex_cli import options
from heatflex_cli.groups import site_and_policy_flags


def pool_agent(
    pool_file: Annotated[Path, Argument(help="Lists the sites and the brokers.")],
    state: Annotated[Path, Option(help="Folder for its offers and for shares.csv.")],
    site_file: options.SiteFile = None,
    timezone: options.Timezone = None,
    twin: Annotated[Path | None, Option(hidden=True)] = None,
) -> None:
    """Sell live sites as one offer over MQTT, until stopped."""
    from heatflex.connectors.mqtt import read_password
    from heatflex.pool.file import read_pool_file
    from heatflex_agents.roles.pool import PoolAgent, log

    pool = read_pool_file(pool_file)
    for table, broker in (("mqtt", pool.mqtt), ("operator", pool.operator)):
        if not broker.url:
            raise InputError(f"{pool_file}: {table}.url is missing. Give the broker's address.")
        read_password(broker)
    site_file = site_file or (Path(pool.site) if pool.site else None)
    common = site_and_policy_flags(site_file, timezone or pool.timezone, None, pool.product or None)

    # A service's log needs times, and a trouble that comes back has to show again.
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    for own in (log, logging.getLogger("heatflex.pool")):
        own.handlers, own.propagate = [handler], False
        own.setLevel(logging.INFO)

    stop = threading.Event()
    agent = PoolAgent(pool, common, options.prepare_out(state))
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, lambda *_: stop.set())
    log.info("The pool %s sells the reserves of %d sites.", pool.id, len(pool.sites))
    agent.run(stop)


def register(app: typer.Typer) -> None:
    app.command()(pool_agent)
