"""A linear program over time steps, written as inequalities and solved by HiGHS.

It is set up anew every quarter-hour, for which cvxpy would take ten times as long as the solve.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from heatflex.planning.problem import Array

Variable = NDArray[np.int32]
"""Its column in each step."""
Values = Array | float
Sum = Sequence[tuple[Values, Variable]]
"""Factors and variables."""


class LinearProgram:
    def __init__(self, steps: int) -> None:
        import highspy

        self._steps, self._count = steps, 0
        self._columns: list[Array] = []
        self._row_bounds: list[Array] = []
        self._entries: list[tuple[Variable, Array]] = []
        self._solver = highspy.Highs()
        self._solver.silent()
        self._solver.setOptionValue("presolve", "off")

    def variable(self, low: Values = 0.0, high: Values = np.inf, cost: Values = 0.0) -> Variable:
        return self._new(self._steps, low, high, cost)

    def scalar(self, low: float = 0.0, high: float = np.inf, cost: float = 0.0) -> Variable:
        """One value for all steps."""
        return self._new(1, low, high, cost).repeat(self._steps)

    def before(self, variable: Variable, start: float) -> Variable:
        """`variable` in the step before."""
        return np.concatenate([self._new(1, start, start, 0.0), variable[:-1]])

    def keep(self, terms: Sum, low: Values = -np.inf, high: Values = np.inf) -> None:
        """`low` <= the sum <= `high`, in every step that the variables have."""
        steps = len(terms[0][1])
        factors, bounds = np.empty((steps, len(terms))), np.empty((2, steps))
        for place, (factor, _) in enumerate(terms):
            factors[:, place] = factor
        bounds[0], bounds[1] = low, high
        self._entries.append((np.column_stack([variable for _, variable in terms]), factors))
        self._row_bounds.append(bounds)

    def keep_softly(self, terms: Sum, low: Values, high: Values, cost: Values) -> None:
        """As `keep`, but each unit beyond the bounds may be had for `cost`."""
        below, above = (self._new(len(terms[0][1]), 0.0, np.inf, cost) for _ in range(2))
        self.keep([*terms, (1.0, below), (-1.0, above)], low, high)

    def fix(self, columns: Variable, value: float) -> None:
        values = np.full(len(columns), value)
        self._solver.changeColsBounds(len(columns), columns, values, values)

    def free(self, columns: Variable) -> None:
        """Undo `fix`."""
        _, low, high = np.hstack(self._columns)[:, columns]
        self._solver.changeColsBounds(len(columns), columns, low, high)

    def solve(self) -> tuple[float, Array]:
        """The cost, and the values to index by a variable. After `fix` it starts from the last."""
        if not self._solver.getNumCol():
            self._load()
        self._solver.run()
        if self._solver.getModelStatus().name != "kOptimal":
            return np.inf, np.zeros(self._count)
        return self._solver.getObjectiveValue(), np.array(self._solver.getSolution().col_value)

    def _new(self, count: int, low: Values, high: Values, cost: Values) -> Variable:
        described = np.empty((3, count))
        described[0], described[1], described[2] = cost, low, high
        self._columns.append(described)
        self._count += count
        return np.arange(self._count - count, self._count, dtype=np.int32)

    def _load(self) -> None:
        none = np.zeros(0, np.int32)
        cost, low, high = np.hstack(self._columns)
        self._solver.addCols(self._count, cost, low, high, 0, none, none, np.zeros(0))
        columns, factors = (
            np.concatenate([part.ravel() for part in parts])
            for parts in zip(*self._entries, strict=True)
        )
        lengths = np.concatenate([np.full(*part.shape) for part, _ in self._entries])
        firsts = (np.cumsum(lengths) - lengths).astype(np.int32)
        low, high = np.hstack(self._row_bounds)
        self._solver.addRows(len(firsts), low, high, len(columns), firsts, columns, factors)
