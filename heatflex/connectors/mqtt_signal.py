"""Which samples of the live signal may move a compressor."""

from __future__ import annotations

import math

import numpy as np

from heatflex.connectors.mqtt_messages import WireError, WireSignal
from heatflex.market.product import Product

_PLAUSIBLE_DEVIATION_HZ = 5.0


class SignalGate:
    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._last_s = -math.inf

    def admit(self, sample: WireSignal, retained: bool, now_s: float, product: Product) -> float:
        """The sample with +1 for "consume more". A refused one raises `WireError`."""
        time_s = sample.time.timestamp()
        if retained:
            raise WireError("signal: it is retained. Send it without the retain flag")
        if abs(now_s - time_s) > self._max_age_s:
            fault = "late" if time_s < now_s else "from the future"
            raise WireError(f"signal: it is {fault}. Check the network, and both clocks")
        # Once our clock has been set back, the last sample says nothing about the order.
        if time_s <= self._last_s <= now_s + self._max_age_s:
            raise WireError("signal: it is repeated, or older than the last")
        value = _inside(sample, product)
        self._last_s = time_s
        return value


def _inside(sample: WireSignal, product: Product) -> float:
    if sample.frequency_hz is None:
        # A pool turns the frequency into each site's share.
        product, reading = product.model_copy(update={"signal": "operator"}), sample.value
    elif product.signal != "frequency":
        raise WireError(f"signal: {product.name} does not follow frequency_hz. Send value")
    elif abs(sample.frequency_hz - product.nominal_hz) > _PLAUSIBLE_DEVIATION_HZ:
        raise WireError(f"signal: frequency_hz is far from {product.nominal_hz:g} Hz")
    else:
        reading = sample.frequency_hz
    return float(product.inside_signal(np.array([reading], float))[0])
