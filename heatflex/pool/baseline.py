"""The power that a pool declares ahead of time. Nothing here is handed the signal."""

from __future__ import annotations

import numpy as np

from heatflex.control.pool_messages import EASING_S
from heatflex.intervals import SAMPLE_S
from heatflex.pool.offers import Array, Flags


class Baseline:
    """Each member's part of it, for each sample up to `ahead` from now."""

    def __init__(self, ahead: int) -> None:
        self._ahead = ahead
        self._parts_kw: dict[int, Array] = {}

    def declare(self, now_s: float, courses_kw: Array, mean_kw: Array, is_switched: Flags) -> None:
        """Fix the samples that are still open. Those that were declared stay as they are.

        A unit that the pool switches counts with its planned mean, since its own switches are
        the answer to the signal.
        """
        slot, known = int(now_s // SAMPLE_S), self._parts_kw
        parts_kw: dict[int, Array] = {}
        for step in range(self._ahead + 1):
            if (part_kw := known.get(slot + step)) is None:
                before_kw = parts_kw.get(slot + step - 1, courses_kw[:, 0])
                eased_kw = before_kw + (mean_kw - before_kw) * SAMPLE_S / EASING_S
                part_kw = np.where(is_switched, eased_kw, courses_kw[:, step])
            parts_kw[slot + step] = part_kw
        self._parts_kw = parts_kw

    @property
    def parts_kw(self) -> list[Array]:
        """From the present sample on."""
        return list(self._parts_kw.values())
