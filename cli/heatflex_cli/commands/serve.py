"""`heatflex serve`."""

from __future__ import annotations

import os
import shlex
import signal
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from heatflex.errors import InputError
from heatflex.storage import write_atomically
from heatflex_cli import options
from heatflex_cli.groups import grouped, read_flags, site_flags
from heatflex_cli.installed import say
from heatflex_cli.plants import choose_plant

if TYPE_CHECKING:
    from heatflex.series import ReadOptions
    from heatflex.simulation.inputs import Inputs
    from heatflex.simulation.servers.real_time import PlantServer, Replay
    from heatflex.site import Site

_SYNTHETIC_DAYS = 5
"""With the two that follow them, a week."""


class FieldProtocol(str, Enum):
    opcua = "opcua"
    modbus = "modbus"
    bacnet = "bacnet"


Port = Annotated[
    int, typer.Option("--port", min=0, max=65535, help="The port on 127.0.0.1; 0 for a free one.")
]
ProtocolName = Annotated[
    FieldProtocol, typer.Option("--protocol", case_sensitive=False, help="What the PLC speaks.")
]
DriverFolder = Annotated[
    Path | None,
    typer.Option(
        "--out",
        help="Folder for the platform driver's device and registry files.",
        show_default="one that lasts until the end",
    ),
]


@grouped(site=site_flags, reading=read_flags)
def serve(
    site: Site,
    reading: ReadOptions,
    port: Port,
    protocol: ProtocolName = FieldProtocol.opcua,
    demand: Annotated[Path | None, options.DEMAND] = None,
    start: Annotated[str | None, options.START] = None,
    demand_scale: options.DemandScale = 1.0,
    seed: options.Seed = 0,
    twin: options.TwinFile = None,
    plant: options.PlantName = "builtin",
    condition: options.Conditions = None,
    out: DriverFolder = None,
) -> None:
    """Serve the simulated plant and its PLC on loopback, in real time, until stopped."""
    import asyncio

    from heatflex.simulation.hot_water import with_draws
    from heatflex.simulation.servers.real_time import Replay, running_plant, server_class

    build = server_class(protocol.value)
    inputs = with_draws(_inputs(site, reading, demand, start, seed), site, seed)
    choice = choose_plant(site.in_duty(inputs.duty), twin, plant, condition)
    choice.require_duty(site)
    replay = Replay(inputs, time.time(), demand_scale)
    source = "synthetic" if inputs.synthetic else f"that of {demand} from {inputs.start}"
    days = "day" if replay.days == 1 else f"{replay.days} days"
    say(" ".join([*choice.notes(), f"The demand is {source}, and repeats every {days}."]))
    for note in replay.notes:
        say(note)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        folder = options.prepare_out(out) if out else _passing_folder(stack)
        served = stack.enter_context(closing(running_plant(site, choice, replay, seed)))
        asyncio.run(_until_stopped(build(served, port), protocol.value, replay, folder.resolve()))


def _inputs(
    site: Site,
    reading: ReadOptions,
    demand: Path | None,
    start: str | None,
    seed: int,
) -> Inputs:
    import numpy as np

    from heatflex.intervals import day_start
    from heatflex.series import read_demand
    from heatflex.simulation.inputs import Inputs
    from heatflex.simulation.synthetic import synthetic_inputs
    from heatflex.site import Site
    from heatflex.site_files import duty_of

    today = datetime.now(site.zone).date()
    if demand is None:
        if start:
            raise InputError("--start picks a day of --demand. Give that too, or neither.")
        unpriced = site.model_copy(update={"market": Site().market})
        return synthetic_inputs(unpriced.in_duty(site.duty_on(today)), _SYNTHETIC_DAYS, seed)
    duty = duty_of(demand, site, reading, today if site.cooling.first_day else None)
    table = read_demand(demand, site.zone, replace(reading, cools=duty == "cooling" or None))
    first = table.index[0].tz_convert(site.zone)
    whole_day = first.date() + timedelta(days=int(first > day_start(first.date(), site.zone)))
    first_day = options.parse_start(start) if start else whole_day
    return Inputs(table, np.zeros((1, 1)), first_day, site.zone, str(demand), duty=duty)


def _passing_folder(stack: ExitStack) -> Path:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="heatflex-serve-")))
    folder.chmod(0o755)  # VOLTTRON's user has to read it.
    return folder


async def _until_stopped(server: PlantServer, protocol: str, replay: Replay, folder: Path) -> None:
    import asyncio
    import logging

    from heatflex.simulation.servers.real_time import play

    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        await server.start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"--port {server.port}: cannot listen ({cause}). Choose another."
        ) from None
    playing = asyncio.ensure_future(play(server, replay, say))
    try:
        with suppress(NotImplementedError):  # On Windows, Ctrl-C alone ends it.
            for ending in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(ending, playing.cancel)
        print(_directions(server, protocol, folder), end="", flush=True)
        say(f"Serving {protocol} on 127.0.0.1:{server.port}. Ctrl-C stops it.")
        with suppress(asyncio.CancelledError):
            await playing
    finally:
        await server.stop()


def _directions(server: PlantServer, protocol: str, folder: Path) -> str:
    """As TOML. The platform driver's files are written on the way."""
    import tomlkit

    from heatflex.simulation.servers import client_files

    sensors = server.twin.plant.parameters.sensors
    lines = []
    if protocol != "opcua":
        lines.append("Tell VOLTTRON's platform driver of the plant:")
        for name, text in client_files.driver_files(
            protocol, sensors, server.port, server.twin.extra_points
        ).items():
            write_atomically(folder / name, text, mode=0o644)
            entry, path = client_files.STORE_ENTRIES[name], shlex.quote(str(folder / name))
            kind = Path(name).suffix.lstrip(".")
            lines.append(f"  vctl config store platform.driver {entry} {path} --{kind}")
    lines.append("Put this in the site file, then run `heatflex doctor --site FILE`:")
    tables = tomlkit.dumps(
        client_files.site_tables(protocol, sensors, server.port, server.twin.extra_points)
    )
    return "".join(f"# {line}\n" for line in lines) + tables


def register(app: typer.Typer) -> None:
    app.command()(serve)
