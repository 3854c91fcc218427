from datetime import datetime, timezone
from zoneinfo import ZoneInfo

from heatflex.market.product import load_product
from heatflex.messages import Offer

UTC = ZoneInfo("UTC")
MIDNIGHT = datetime(2025, 1, 20, tzinfo=timezone.utc)


def offer(*reserve_kw, skew_kw=(), start=MIDNIGHT):
    return Offer(start=start, reserve_kw=reserve_kw, skew_kw=skew_kw)


def product(name="pjm", **changes):
    """A shipped product that a few sites can sell, by their own clock."""
    small = {"minimum_kw": 1.0, "step_kw": 1.0, "day_zone": None}
    return load_product(name).model_copy(update=small | changes)


def product_file(folder, name="pjm", **changes):
    import tomlkit

    path = folder / f"small-{name}.toml"
    path.write_text(
        tomlkit.dumps(product(name, **changes).model_dump(mode="json", exclude_none=True))
    )
    return path


def offers_in_waves(caller, bid):
    """Every site's offer. `bid` gives those of the sites in the places that it is handed."""
    offers = {}
    for wave in caller.waves():
        call = caller.call(list(offers.values()), len(offers))
        offers.update(zip(wave, bid(wave, call), strict=True))
    return [offers[place] for place in range(caller.sites)]
