"""A chiller, a reversible unit, and the heating plant that the chiller mirrors."""

from heatflex.site import change_site, load_site


def site_with(*keys):
    return change_site(load_site(), {name: value for own in keys for name, value in own.items()})


COOLS = {"heat_pump.duty": "cooling", "tank.volume_l": 5000, "tank.min_c": 6, "tank.max_c": 12}
BY_POINT = {"heat_pump.duty": "reversible"}
BY_DATE = BY_POINT | {"cooling.first_day": "05-15", "cooling.last_day": "09-15"}
CHILLER = site_with(COOLS)
IMAGE = {
    "tank.volume_l": 5000,
    "tank.min_c": 30,
    "tank.max_c": 36,
    "tank.room_c": 24,
    "heat_pump.cutout_c": 40,
}
