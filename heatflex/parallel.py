"""Independent jobs, run on the local cores or on a Dask cluster."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from importlib import metadata
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from heatflex.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")
Finished = Generator[tuple[int, Result], None, None]

CONNECT_S = 10
WAIT_FOR_WORKER_S = 60
_POLL_S = 2
# The solvers keep global state, so the threads of one Dask worker take turns.
_TURN = threading.Lock()


def map_parallel(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """`[function(job) for job in jobs]`, on `workers` processes or on a Dask `scheduler`.

    Function, jobs and results have to be picklable; bind what all jobs share with
    `functools.partial`. One worker means this process. The first error ends all jobs.
    """
    workers = min(workers or _cores(), len(jobs))
    if scheduler is not None:
        finished = _on_cluster(function, jobs, scheduler)
    elif workers > 1:
        finished = _on_cores(function, jobs, workers)
    else:
        finished = ((number, function(job)) for number, job in enumerate(jobs))
    results: dict[int, Result] = {}
    with closing(finished):
        for number, result in finished:
            results[number] = result
            if progress:
                progress(len(results) / len(jobs))
    return [results[number] for number in range(len(jobs))]


@contextmanager
def in_background(
    jobs: Sequence[Callable[[], Result]], is_worthwhile: bool = True
) -> Iterator[Callable[[], list[Result]]]:
    """Starts picklable `jobs` on the other cores. What it yields waits for their results.

    With one core, or where that is not worthwhile, they run in this process when waited for.
    """
    if _cores() == 1 or not is_worthwhile:
        yield lambda: [job() for job in jobs]
        return
    with _local_pool(min(_cores(), len(jobs))) as pool:
        futures = [pool.submit(job) for job in jobs]
        yield lambda: [future.result() for future in futures]


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_cores(
    function: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Finished[Result]:
    with _local_pool(workers) as pool:
        numbers = {pool.submit(function, job): number for number, job in enumerate(jobs)}
        for future in as_completed(numbers):
            yield numbers[future], future.result()


@contextmanager
def _local_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """An error ends the workers at once."""
    # A fork would inherit OpenMP's threads in a state that hangs LightGBM.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        yield pool
        pool.shutdown()
    except BrokenProcessPool:
        raise InputError(
            "A worker process died, perhaps for want of memory. Try fewer --workers, or "
            "--no-comparisons for a simulation."
        ) from None
    finally:
        held_end.close()
        pool.shutdown()
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    """A worker ends as soon as its parent lets go of the lifeline, or dies."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_cluster(
    function: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Finished[Result]:
    with _connect(address) as client:
        from distributed import KilledWorker, wait

        _await_worker(client, address)
        _require_this_version(client, address)
        # As a task, unlike scattered data, it outlives the worker that holds it.
        shared = client.submit(_same, function, pure=False)
        futures = client.map(_in_turn, [shared] * len(jobs), list(jobs), pure=False)
        numbers = {future: number for number, future in enumerate(futures)}
        while numbers:
            try:
                for future in wait(list(numbers), _POLL_S, "FIRST_COMPLETED").done:
                    result = future.result(WAIT_FOR_WORKER_S)
                    yield numbers.pop(future), result
            except (TimeoutError, asyncio.TimeoutError):  # Two classes before Python 3.11.
                _await_worker(client, address)
            except (CancelledError, KilledWorker) as error:
                raise InputError(
                    f"--scheduler {address}: the cluster gave up the work ({error}). "
                    "See the logs of its scheduler and workers."
                ) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run pip install "heatflex[cluster]".') from None
    try:
        return Client(address, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://host:8786."
        ) from None


def _await_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, WAIT_FOR_WORKER_S)
    except (OSError, asyncio.TimeoutError):
        raise InputError(
            f"--scheduler {address}: has no worker. Start one with `dask worker {address}`."
        ) from None


def _require_this_version(client: Any, address: str) -> None:
    ours = metadata.version("heatflex")
    for worker, theirs in client.run(metadata.version, "heatflex", on_error="return").items():
        # A worker that is just leaving answers with a connection error.
        if theirs != ours and not isinstance(theirs, OSError):
            raise InputError(
                f"--scheduler {address}: the worker {worker} lacks heatflex {ours}, "
                "so its results could differ. Install that version there."
            )


def _same(value: Result) -> Result:
    return value


def _in_turn(function: Callable[[Job], Result], job: Job) -> Result:
    with _TURN:
        return function(job)
