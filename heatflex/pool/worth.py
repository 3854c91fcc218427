"""Leaving out the blocks that would cost the members more than they pay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from heatflex.messages import Call, Offer
from heatflex.pool.offers import share_award, sides_kw, stack_sides, with_sides

# A smaller award lets a member run slower, but it still has to run when it said it would.
_FIXED_COST_SHARE = 0.5


def paying_blocks(
    joined: Offer,
    offers: Sequence[tuple[Offer, Call | None]],
    block: NDArray[np.int64],
    margin_share: float,
    most_pay_factor: float,
) -> Offer:
    """`joined` without the blocks that do not pay. Each offer comes with the call that it answered.

    A member tells its cost as a share of the pay that it planned with, so the pool needs no prices:
    cost and pay are both counted in kW of reserve. No member's cost counts for more than a call
    could have made it accept.
    """
    span, own = (joined.start, len(joined.reserve_kw)), [offer for offer, _ in offers]
    offered_kw = stack_sides(own, *span).mean(axis=1)
    awarded_kw = stack_sides(share_award(joined, own, margin_share), *span).mean(axis=1)
    costly_kw = awarded_kw + _FIXED_COST_SHARE * (offered_kw - awarded_kw) * (awarded_kw > 0)
    cost_kw = np.zeros(span[1])
    for (offer, call), own_kw in zip(offers, costly_kw, strict=True):
        factors = np.array(call.factors_from(*span)) if call else 1.0
        cost_kw += own_kw * np.minimum(
            offer.cost_share * factors / offer.firm_share, most_pay_factor
        )
    pays = np.bincount(block, joined.reserve_kw) >= np.bincount(block, cost_kw)
    return with_sides(joined, sides_kw(joined, *span) * pays[block])
