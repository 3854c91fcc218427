"""Small runs that load and compile what the controllers need, so that no deadline pays for it.

`python -m heatflex_agents.runtime.warm_up WHAT...` fills numba's cache for `twin` or for a policy.
"""

from __future__ import annotations

import sys

from heatflex.intervals import INTERVAL_S, SAMPLE_S, intervals_to_midnight, utc
from heatflex.market.product import market_zone
from heatflex.messages import Forecast, PlantState, SignalStatistics
from heatflex.site import Site, change_site
from heatflex_agents.runtime.linux import die_with_parent

_INTERVALS = 8


def warm_up_planning(site: Site) -> None:
    from heatflex.planning import Bidder, Dispatcher

    pump, tank = site.heat_pump, site.tank
    heat_kw = pump.cop * (pump.min_kw + pump.max_kw) / 2
    start = utc((intervals_to_midnight(utc(0), market_zone(site)) - _INTERVALS) * INTERVAL_S)
    count = 3 * _INTERVALS
    forecast = Forecast(
        start=start,
        heat_kw=(heat_kw,) * count,
        day_ahead_kw=(heat_kw,) * count,
        day_ahead_std_kw=(0.1 * heat_kw,) * count,
        error_autocorrelation=tuple(0.9**lag for lag in range(count)),
        history_days=365,
    )
    state = PlantState(tank_c=(tank.min_c + tank.max_c) / 2, cop=pump.cop)
    offer = Bidder(site).bid(forecast, state, SignalStatistics()).as_offer()
    Dispatcher(site).dispatch(forecast, state, offer, SignalStatistics())


def warm_up_twin(site: Site) -> None:
    from heatflex.twin import Twin
    from heatflex_twin.physics.plant import Plant

    plant, twin = Plant(site.nameplate()), Twin(site)
    while plant.time_s < _INTERVALS * INTERVAL_S:
        twin.observe(plant.read())
        if plant.time_s % INTERVAL_S == 0:
            twin.predict(utc(plant.time_s + INTERVAL_S))
            twin.report()
        plant.step(25 + plant.time_s // 60 % 20, 36.0, duration_s=SAMPLE_S)


def main(*parts: str) -> None:
    die_with_parent()
    for part in parts:
        if part == "twin":
            warm_up_twin(Site())
        else:
            warm_up_planning(change_site(Site(), {"planner.policy": part}))


if __name__ == "__main__":
    main(*sys.argv[1:])
