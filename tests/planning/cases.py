from datetime import datetime, timezone

from heatflex.messages import Forecast, PlantState
from heatflex.planning import Bidder
from heatflex.site import Site, change_site

MIDNIGHT = datetime(2025, 1, 20, tzinfo=timezone.utc)


def site_with(**planner):
    return change_site(Site(), {f"planner.{key}": value for key, value in planner.items()})


def tank(tank_c=33.0, **more):
    return PlantState(tank_c=tank_c, cop=3.53, **more)


def bid_on(demand_kw, tank_c=33.0, **planner):
    forecast = Forecast(start=MIDNIGHT, heat_kw=demand_kw)
    return Bidder(site_with(**planner)).bid(forecast, tank(tank_c), intervals=len(demand_kw))


def learned_forecast(demand_kw, std_kw=2.5, start=MIDNIGHT, intervals=112):
    """A constant demand whose errors are known, and fade within a few hours."""
    return Forecast(
        start=start,
        heat_kw=[demand_kw] * intervals,
        day_ahead_std_kw=[std_kw] * intervals,
        error_autocorrelation=[0.92**lag for lag in range(48)],
        error_age_s=1800,
        history_days=30,
    )
