"""The bottom temperatures at which the compressor was seen to run, and a COP law centred on them.

A law that is stated far from its data has a headline that nobody measured, and slopes that have to
make up for it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from heatflex_twin.estimation.windows import Windows, law_terms
from heatflex_twin.physics.parameters import PlantParameters

_MARGIN_K = 5.0
"""The law is followed this far beyond what was seen. From there on the COP stays as it is."""
FRAME = ("cop_reference_c", "cop_coldest_c", "cop_warmest_c")


def law_frame(start: PlantParameters, windows: Windows, shift_k: float) -> dict[str, float]:
    """The values of `FRAME`. The windows' terms refer to the start's reference plus `shift_k`."""
    reference_c = start.cop_reference_c + shift_k
    known_c = [start.cop_coldest_c, start.cop_warmest_c]
    electric_kwh, warmer_k = _seen(start, windows)
    if len(electric_kwh):
        is_calibrated = start.cop_coldest_c > PlantParameters().cop_coldest_c
        seen_k = (float(warmer_k.min()) - _MARGIN_K, float(warmer_k.max()) + _MARGIN_K)
        known_c = [reference_c + end_k for end_k in seen_k] + (known_c if is_calibrated else [])
    return dict(zip(FRAME, (reference_c, min(known_c), max(known_c)), strict=True))


def best_shift_k(start: PlantParameters, windows: Windows, shift_k: float, reach_k: float) -> float:
    """0 while the usual bottom is within `reach_k` of the start's reference. It moves rarely."""
    electric_kwh, warmer_k = _seen(start, windows)
    if not len(electric_kwh):
        return 0.0
    usual_k = shift_k + float(electric_kwh @ warmer_k / electric_kwh.sum())
    if abs(usual_k) < reach_k * (0.8 if shift_k else 1):
        return 0.0
    return round(usual_k, 1) if abs(usual_k - shift_k) > reach_k / 2 else shift_k


def term_shift(start: PlantParameters, old_k: float, new_k: float) -> NDArray[np.float64]:
    """The matrix that turns the law's terms for one shift of the reference into another's."""
    steps = np.array(np.meshgrid(*[(-1.0, 0.0, 1.0)] * 3)).reshape(3, -1)
    conditions = (
        start.cop_reference_c + 5 * steps[0],
        start.cop_reference_kw * (1 + 0.3 * steps[1]),
        start.source_reference_c + 5 * steps[2],
    )

    def terms(shift_k: float) -> NDArray[np.float64]:
        reference_c = start.cop_reference_c + shift_k
        # As an air source, so that every term varies and the matrix has an inverse.
        plant = start._replace(cop_reference_c=reference_c, follows_outdoor=True)
        return law_terms(plant, *conditions).T

    return np.linalg.lstsq(terms(old_k), terms(new_k), rcond=None)[0].T.astype(np.float64)


def _seen(
    start: PlantParameters, windows: Windows
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Of each window with a fair run: its energy, and its bottom's distance from the reference."""
    terms_kwh = windows["law_kwh"][:, :2]
    electric_kwh, colder_kwh_k = terms_kwh[terms_kwh[:, 0] > start.min_speed_kw / 16].T
    return electric_kwh, -colder_kwh_k / electric_kwh
