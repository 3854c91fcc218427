"""Turns a run's inputs into the files and settings that the agents get."""

from __future__ import annotations

import math
import sys
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from heatflex.errors import InputError
from heatflex.intervals import INTERVAL_S, PLAN_LEAD, SAMPLE_S, SIGNAL_STEP_S, day_start, utc
from heatflex.report.result_files import write_table
from heatflex.simulation.inputs import Inputs
from heatflex.site import Site
from heatflex.site.connections import OpcUa
from heatflex.site.forecasting import Forecasting
from heatflex.site.platform_driver import PlatformDriver
from heatflex_agents.links.mqtt_login import with_login_in
from heatflex_agents.rehearsal.market_files import with_private_files_in
from heatflex_agents.rehearsal.telemetry import with_token_in
from heatflex_agents.runtime.clock import Pace
from heatflex_agents.runtime.settings import Rehearsal, Settings
from heatflex_agents.runtime.version import MODULAR

if TYPE_CHECKING:
    from heatflex_agents.rehearsal.sandbox import Sandbox

MAX_HOURS = 31 * 24
MAX_SPEED = 600


def run_end(inputs: Inputs, hours: float | None) -> datetime:
    """Without `hours`, the run lasts as long as its demand."""
    start = inputs.day_start()
    if hours is None:
        last = inputs.demand["heat_kw"].last_valid_index() or start
        intervals = max(1, (last.timestamp() - start.timestamp()) // INTERVAL_S)
        end = utc(start.timestamp() + min(intervals * INTERVAL_S, MAX_HOURS * 3600))
        return min(end, day_start(inputs.change_over, inputs.zone)) if inputs.change_over else end
    return start + timedelta(seconds=max(1, math.ceil(round(hours * 3600) / SAMPLE_S)) * SAMPLE_S)


def check_request(speed: float, hours: float | None) -> None:
    if hours is not None and not 0 < hours <= MAX_HOURS:
        raise InputError(f"--hours {hours:g}: give more than 0 and at most {MAX_HOURS}.")
    if not 0.1 <= speed <= MAX_SPEED:
        raise InputError(f"--speed {speed:g}: give a factor from 0.1 to {MAX_SPEED}.")
    if sys.platform != "linux":
        raise InputError("`up` needs Linux, as VOLTTRON does. `simulate` runs anywhere.")
    if not MODULAR:
        raise InputError('`up` needs VOLTTRON 11. Install it: pip install "heatflex[volttron]"')


def pace_of(inputs: Inputs, speed: float, sandbox: Sandbox) -> Pace:
    origin_s = (inputs.day_start() - PLAN_LEAD).timestamp()
    return Pace(origin_s=origin_s, speed=speed, release_file=sandbox.root / "clock")


def write_agent_settings(
    site: Site, inputs: Inputs, end: datetime, pace: Pace, url: str, sandbox: Sandbox
) -> Settings:
    """The site's own plant and weather source are replaced, so that neither is ever touched."""
    history_file, weather_file, signal_file = (
        sandbox.inputs / name for name in ("history.csv", "weather.csv", "signal.npy")
    )
    write_table(inputs.demand_as_filed[inputs.demand.index < inputs.day_start()], history_file)
    if inputs.weather is not None:
        write_table(inputs.weather.to_frame(), weather_file)
    times_s = np.arange(pace.origin_s, end.timestamp() + INTERVAL_S, SIGNAL_STEP_S)
    np.save(signal_file, inputs.signal(times_s))
    forecast = Forecasting.model_validate({**dict(site.forecast), "weather": "none"})
    replaced = {
        "opcua": OpcUa(url=url),
        "platform_driver": PlatformDriver(),
        "forecast": forecast,
        "market": with_private_files_in(sandbox.inputs, site.market),
        "telemetry": with_token_in(sandbox.inputs, site.telemetry),
        "mqtt": with_login_in(sandbox.inputs, site.mqtt),
    }
    return Settings(
        site=site.model_copy(update=replaced),
        state_folder=sandbox.volttron_home / "heatflex" / site.id,
        first_mode="active",
        history_file=history_file,
        rehearsal=Rehearsal(
            pace=pace,
            end_s=end.timestamp(),
            signal_file=signal_file,
            weather_file=weather_file if inputs.weather is not None else None,
        ),
    )
