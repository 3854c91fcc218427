"""Sharing out the money."""

from __future__ import annotations

import numpy as np

from heatflex.pool.offers import Array


def share_money(amounts: Array, weights: Array, otherwise: Array) -> Array:
    """Each site's sum of the intervals' `amounts`, by `weights` with a row a site.

    An interval in which no site has any weight is shared by `otherwise`, or else evenly.
    """
    for fallback in (otherwise, 1.0):
        weights = np.where(weights.sum(axis=0) > 0, weights, fallback)
    return (weights / weights.sum(axis=0)) @ amounts
