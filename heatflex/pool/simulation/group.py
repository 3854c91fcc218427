"""A pool's members, played in step: a sample of all, then the coordinator, then the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from heatflex.control.pool_messages import MemberReport, as_rows
from heatflex.pool.offers import Array
from heatflex.pool.simulation.kernel import ORDER
from heatflex.pool.simulation.member import Member
from heatflex.pool.simulation.workers import Arguments, WorkerPool, start_workers

Result = TypeVar("Result")


class Group:
    """The members of one process."""

    def __init__(self, setups: Sequence[tuple[Any, ...]]) -> None:
        self._members = [Member(*setup) for setup in setups]
        self._reports = np.repeat(as_rows(MemberReport(0.0, 0.0, 0.0, False)), len(setups))
        self._orders = np.zeros(len(setups), ORDER)

    def call(self, method: Callable[..., Result], arguments: Arguments) -> list[Result | None]:
        pairs = zip(self._members, arguments, strict=True)
        return [None if given is None else method(own, *given) for own, given in pairs]

    def begin(self, samples: int) -> None:
        self._reporting, self._playing = zip(
            *(
                own.begin(samples, self._reports[place:][:1], self._orders[place:][:1])
                for place, own in enumerate(self._members)
            ),
            strict=True,
        )

    def advance(self, orders: NDArray[Any] | None) -> NDArray[Any]:
        """Play a sample on `orders`, if there are any yet, and report for the next."""
        if orders is not None:
            self._orders[:] = orders
            for reporting, playing in zip(self._reporting, self._playing, strict=True):
                next(reporting)
                next(playing)
        for reporting in self._reporting:
            next(reporting, None)
        return self._reports.copy()


class Members:
    """All of them, in groups over the worker processes."""

    def __init__(self, groups: WorkerPool, parts: Sequence[slice]) -> None:
        self._groups, self._parts, self._size = groups, parts, parts[-1].stop

    def each(self, method: Callable[..., Result], arguments: Arguments) -> list[Result]:
        """Call `method` of each member with its own arguments; None leaves it out."""
        answers = self._groups.each(Group.call, [(method, arguments[own]) for own in self._parts])
        return [result for answer in answers for result in answer if result is not None]

    def all(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.each(method, [arguments] * self._size)

    def some(
        self, places: Sequence[int], method: Callable[..., Result], *arguments: Any
    ) -> list[Result]:
        chosen = set(places)
        given = [arguments if place in chosen else None for place in range(self._size)]
        results = dict(zip(sorted(chosen), self.each(method, given), strict=True))
        return [results[place] for place in places]

    def begin(self, samples: int) -> NDArray[Any]:
        """Get ready to play so many samples. Returns the first reports."""
        self._groups.all(Group.begin, samples)
        return _joined(self._groups.all(Group.advance, None))

    def play(self, orders: NDArray[Any]) -> NDArray[Any]:
        """Play one sample on a row of `kernel.ORDER` for each. Returns the next reports."""
        return _joined(self._groups.each(Group.advance, [(orders[own],) for own in self._parts]))

    def finish(self) -> Array:
        """The sum of all meters at each sample since `begin`."""
        return np.asarray(np.sum(self.all(Member.finish), axis=0))


def _joined(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=parts[0].dtype)


@contextmanager
def start_members(setups: Sequence[tuple[Any, ...]], workers: int) -> Iterator[Members]:
    """One `Member(*setup)` for each."""
    places = np.array_split(np.arange(len(setups)), min(workers, len(setups)))
    parts = [slice(own[0], own[-1] + 1) for own in places]
    with start_workers(Group, [(setups[own],) for own in parts], workers) as groups:
        yield Members(groups, parts)
