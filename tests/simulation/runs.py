from datetime import date, timedelta

import numpy as np
import pandas as pd

from heatflex.intervals import day_start
from heatflex.simulation.inputs import Inputs, read_inputs
from heatflex.simulation.loop import Simulation
from heatflex.simulation.synthetic_signal import synthetic_signal
from heatflex.site import Site, change_site, load_site

BUILDINGS = {
    "berkeley": ("America/Los_Angeles", date(2020, 1, 6), 0.0768),
    "sonderborg": ("Europe/Copenhagen", date(2011, 2, 1), 0.4626),
    "nis": ("Europe/Belgrade", date(2025, 2, 1), 0.057),
}
ADAPTIVE = change_site(Site(), {"planner.policy": "adaptive"})


def measured(shared, building, policy="affine", changes=None, scale=1.0, start=None):
    """The site and the inputs of one measured building's benchmark."""
    zone, first_day, fitting = BUILDINGS[building]
    site = change_site(load_site(timezone=zone), {"planner.policy": policy, **(changes or {})})
    files = shared / "data" / "demand" / f"{building}.csv", shared / "data" / "signal"
    return site, read_inputs(*files, start or first_day, site, fitting * scale)


def steady_inputs(site, demand_kw, start=date(2025, 1, 20), history_days=10):
    first, last = (day_start(start + timedelta(days=d), site.zone) for d in (-history_days, 3))
    index = pd.date_range(first, last, freq="15min").tz_convert(site.zone)
    demand = pd.DataFrame({"heat_kw": float(demand_kw), "outdoor_c": np.nan}, index=index)
    return Inputs(demand, synthetic_signal(np.random.default_rng(0), 1), start, site.zone)


def play_hours(site, inputs, hours, **options):
    return Simulation(site, inputs, **options).run(inputs.day_start() + timedelta(hours=hours))
