"""The paper's problem (13) as written, with both policy matrices: the oracle for the small form."""

import cvxpy as cp
import numpy as np

# Table 1, written out again so that the oracle shares nothing with the product.
COP, B = 3.53, 0.0978
MIN_C, MAX_C = 28.0, 38.0
MIN_KW, MAX_KW = 8.2, 12.8
MIN_RESERVE_KW, MAX_RESERVE_KW = 0.4, 2.3
MEAN_SIGNAL, HEAT_ERROR_KW = 0.25, 4.0
RESERVE_BENEFIT, SLACK_COST = 1.5, 5.0


def literal_problem(start_c, demand_kw, affine=True):
    count = len(demand_kw)
    base, reserve = cp.Variable(count), cp.Variable(count)
    slack = cp.Variable(count, nonneg=True)
    on = cp.Variable((count + 1) // 2, boolean=True)[np.arange(count) // 2]
    offers = cp.Variable(count, boolean=True)

    def policy():
        if not affine or count == 1:
            return np.zeros((count, count))
        return cp.vec_to_upper_tri(cp.Variable(count * (count - 1) // 2), strict=True).T

    def worst(matrix, bound, diagonal):
        """The largest of matrix @ disturbance over a box; entries above `diagonal` are zero."""
        rows, columns = np.tril_indices(count, diagonal)
        if len(rows) == 0 or isinstance(matrix, np.ndarray):
            return bound * np.abs(matrix).sum(axis=1)
        return bound * ((np.arange(count)[:, None] == rows) @ cp.abs(matrix[rows, columns]))

    on_signal, on_error = policy(), policy()
    stacked = B * np.tril(np.ones((count, count)))
    nominal = start_c + stacked @ (COP * base - np.asarray(demand_kw))
    spread = worst(stacked @ (COP * (cp.diag(reserve) + on_signal)), MEAN_SIGNAL, 0)
    spread = spread + worst(stacked @ (np.eye(count) + COP * on_error), HEAT_ERROR_KW, 0)
    held = reserve + worst(on_signal, MEAN_SIGNAL, -1) + worst(on_error, HEAT_ERROR_KW, -1)
    return cp.Problem(
        cp.Minimize(cp.sum(base) - RESERVE_BENEFIT * cp.sum(reserve) + SLACK_COST * cp.sum(slack)),
        [
            nominal - spread >= MIN_C - slack,
            nominal + spread <= MAX_C + slack,
            base - held >= MIN_KW * on,
            base + held <= MAX_KW * on,
            reserve >= MIN_RESERVE_KW * offers,
            reserve <= MAX_RESERVE_KW * offers,
        ],
    )
