"""Progress and warnings, both on stderr."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

_LOGGERS = ("heatflex", "heatflex_twin", "heatflex_agents", "heatflex_cli")


class _WarnOnce(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._seen:
            self._seen.add(message)
            print(f"warning: {message}", file=sys.stderr)


@contextmanager
def show_warnings() -> Iterator[None]:
    """Print each distinct warning that heatflex logs."""
    handler = _WarnOnce()
    for name in _LOGGERS:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in _LOGGERS:
            logging.getLogger(name).removeHandler(handler)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done: a bar on a terminal, a line a tenth in a log."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return

    tenths_shown = 0

    def print_tenths(share: float) -> None:
        nonlocal tenths_shown
        if int(share * 10) > tenths_shown:
            tenths_shown = int(share * 10)
            print(f"{label}: {tenths_shown * 10} %", file=sys.stderr)

    yield print_tenths
