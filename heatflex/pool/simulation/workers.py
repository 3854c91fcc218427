"""Objects that stay in worker processes and are called in step.

A pool's sites affect each other every 10 s. That is too often for `map_parallel`, whose
jobs would have to carry each site's whole state there and back.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from heatflex.errors import InputError

Result = TypeVar("Result")
Arguments = Sequence[tuple[Any, ...] | None]
"""One entry an object; None leaves it out."""


class _HeldObjects:
    """The objects of one process."""

    def __init__(self) -> None:
        self._held: list[Any] = []

    def call(self, function: Callable[..., Any], arguments: Arguments) -> list[Any]:
        """The first call builds the objects; each later one calls a method of theirs."""
        if not self._held:
            self._held = [function(*given or ()) for given in arguments]
            return [None] * len(arguments)
        pairs = zip(self._held, arguments, strict=True)
        return [None if given is None else function(held, *given) for held, given in pairs]


class WorkerPool:
    def __init__(self, links: Sequence[Connection], size: int) -> None:
        self._links, self._size, self._objects = links, size, _HeldObjects()

    def all(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.each(method, [arguments] * self._size)

    def each(self, method: Callable[..., Result], arguments: Arguments) -> list[Result]:
        """Call `method` of each object with its own arguments."""
        if not self._links:
            return self._objects.call(method, arguments)
        workers = len(self._links)
        try:
            for number, link in enumerate(self._links):
                link.send((method, arguments[number::workers]))
            answers = [link.recv() for link in self._links]
        except (EOFError, OSError):
            raise InputError(
                "A worker process died, perhaps for want of memory. Try fewer sites."
            ) from None
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return [answers[place % workers][place // workers] for place in range(self._size)]


@contextmanager
def start_workers(
    build: Callable[..., Any], arguments: Arguments, workers: int
) -> Iterator[WorkerPool]:
    """One `build(*given)` for each of `arguments`. One worker means this process."""
    context = multiprocessing.get_context("spawn")
    workers = min(workers, len(arguments))
    links, processes = [], []
    try:
        for _ in range(workers if workers > 1 else 0):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            links.append(ours)
            processes.append(process)
        members = WorkerPool(links, len(arguments))
        members.each(build, arguments)
        yield members
    finally:
        for link, process in zip(links, processes, strict=True):
            link.close()
            process.kill()
            process.join()


def _serve(link: Connection) -> None:
    """Ends when the parent closes the link, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    objects = _HeldObjects()
    with suppress(EOFError, OSError):
        while True:
            function, arguments = link.recv()
            try:
                answer: Any = objects.call(function, arguments)
            except Exception as error:  # The parent raises it.
                answer = error
            link.send(answer)
