"""What the planning benchmarks share."""

from __future__ import annotations

import os
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

SHARED = Path(os.environ.get("HEATFLEX_SHARED", Path(__file__).parents[2] / "shared"))
SEASON_START, SEASON_DAYS = date(2019, 10, 15), 180


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """The result and its CPU seconds, which a busy machine changes far less than wall time."""
    began_s = time.process_time()
    return work(), time.process_time() - began_s


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_own_process(work: Callable[..., Result], *arguments: Any) -> Result:
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def verdict(targets: dict[str, bool]) -> int:
    for target, is_met in targets.items():
        print(f"{'met   ' if is_met else 'MISSED'}  {target}")
    return 0 if all(targets.values()) else 1
