"""Measured demand with the reference building, in the German and in the Swedish market."""

from dataclasses import replace

from heatflex.simulation.inputs import read_inputs
from heatflex.site import change_site, load_site
from tests.simulation.runs import BUILDINGS

REFERENCE_BUILDING = {"building.heat_loss_kw_per_k": 1.9}
ZONE = "Europe/Copenhagen"


def in_market(
    shared, market, changes=REFERENCE_BUILDING, start=None, prices="-january", building="sonderborg"
):
    """The site and its inputs. The prices' first day is laid over `start`."""
    own_zone, first_day, scale = BUILDINGS[building]
    data = shared / "data"
    keys = {
        "market.replay_prices": True,
        "market.electricity_prices": str(data / "prices" / f"{market}-day-ahead{prices}.csv"),
    }
    if market == "sweden":
        keys["market.product"] = "fcr-n"
        keys["market.reserve_prices"] = str(data / "prices" / f"sweden-fcr-n{prices}.csv")
        signal = data / "frequency" / "nordic.csv"
    else:
        keys["market.reserve_per_mwh"], signal = 0.0, data / "signal"
    site = change_site(load_site(timezone=ZONE), keys | changes)
    inputs = read_inputs(
        data / "demand" / f"{building}.csv", signal, start or first_day, site, scale
    )
    if own_zone == ZONE:
        return site, inputs
    # The building keeps its hours, so that its morning meets the market's.
    by_clock = inputs.demand.tz_convert(own_zone).tz_localize(None).groupby(level=0).mean()
    demand = by_clock.reindex(inputs.demand.index.tz_localize(None)).set_axis(inputs.demand.index)
    return site, replace(inputs, demand=demand)
