"""Sonderborg with the reference building, in the German and in the Swedish market."""

from heatflex.simulation.inputs import read_inputs
from heatflex.site import change_site, load_site
from tests.simulation.runs import BUILDINGS

REFERENCE_BUILDING = {"building.heat_loss_kw_per_k": 1.9}


def in_market(shared, market, changes=REFERENCE_BUILDING, start=None, prices="-january"):
    """The site and its inputs. The prices' first day is laid over `start`."""
    zone, first_day, scale = BUILDINGS["sonderborg"]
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
    site = change_site(load_site(timezone=zone), keys | changes)
    demand = data / "demand" / "sonderborg.csv"
    return site, read_inputs(demand, signal, start or first_day, site, scale)
