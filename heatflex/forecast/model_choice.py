"""The model that a name stands for. Heavy libraries load only when theirs is chosen."""

from heatflex.errors import InputError
from heatflex.forecast.models import Model, Repeater
from heatflex.forecast.table import carry_forward, fading_mean


def make_model(name: str, seed: int) -> Model:
    """A model of the site file, or `mean-day`, which stands in while history is short."""
    if name == "yesterday":
        return Repeater(carry_forward)
    if name == "mean-day":
        return Repeater(lambda heat_kw: carry_forward(fading_mean(heat_kw, half_life_days=2)))
    if name == "lightgbm":
        from heatflex.forecast.boosted import BoostedModel

        return BoostedModel(seed)
    try:
        from heatflex.forecast.network import NetworkModel
    except ImportError as error:
        raise InputError(
            f'The model ann needs TensorFlow ({error}). Run: pip install "heatflex[ann]"'
        ) from None
    return NetworkModel(seed)
