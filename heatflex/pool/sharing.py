"""Sharing out the live signal and the money."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from heatflex.pool.offers import Array, Flags

SILENCE_S = 30.0
"""A site that has not reported for this long is lost, and the others take its share."""
ARRIVAL_S = 50.0
"""A compressor that begins its turn idles until then, and needs this long to reach its share."""
NOTICE_S = 60.0
"""A quarter-hour's baseline is final this long before it begins."""


def asked_side(signal: ArrayLike, sides: Array) -> Array:
    """Of the two `sides`, the one that the signal calls on."""
    return np.where(np.asarray(signal) < 0, sides[1], sides[0])


def share_signal(signal: ArrayLike, sold_kw: Array, held_kw: Array) -> Array:
    """The signal for the sites, as a share of the reserve that each of them holds.

    `sold_kw` has the pool's two sides. `held_kw` has those of each site that is alive, with the
    sites along its first axis. Either may have a last axis of time, as `signal` then has.
    The sites' answers add up to the pool's request, as far as their reserves reach.
    """
    signal = np.clip(signal, -1.0, 1.0)
    total_kw = asked_side(signal, held_kw.sum(axis=0))
    request_kw = signal * asked_side(signal, sold_kw)
    # While nobody holds a reserve the signal passes as it is, and the sites learn its ways.
    return np.where(total_kw > 0, np.clip(request_kw / np.maximum(total_kw, 1e-9), -1, 1), signal)


def arriving(held_kw: Array, held_before: Flags, into_s: ArrayLike) -> Flags:
    """The sites that are still ramping up, `into_s` after the interval's start.

    The others stand in for them, if there are any. `held_kw` is as in `share_signal`.
    """
    holds = held_kw.any(axis=1)
    has_stand_in = (holds & held_before).any(axis=0)
    return holds & ~held_before & has_stand_in & (np.asarray(into_s) < ARRIVAL_S)


def site_signals(signal: ArrayLike, sold_kw: Array, held_kw: Array, is_arriving: Flags) -> Array:
    """By site. Those that arrive head for the share that they are going to have."""
    for_now = share_signal(signal, sold_kw, held_kw * ~is_arriving[:, None])
    return np.where(is_arriving, share_signal(signal, sold_kw, held_kw), for_now)


def share_money(amounts: Array, weights: Array, otherwise: Array) -> Array:
    """Each site's sum of the intervals' `amounts`, by `weights` with a row a site.

    An interval in which no site has any weight is shared by `otherwise`, or else evenly.
    """
    for fallback in (otherwise, 1.0):
        weights = np.where(weights.sum(axis=0) > 0, weights, fallback)
    return (weights / weights.sum(axis=0)) @ amounts
