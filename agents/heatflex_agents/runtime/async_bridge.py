"""Lets greenlets wait for asyncio code, which runs in a thread of its own."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

import gevent
from gevent.event import Event

Result = TypeVar("Result")


class AsyncBridge:
    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._run, daemon=True).start()

    def wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Blocks the calling greenlet only."""
        done = Event()
        watcher = gevent.get_hub().loop.async_()
        watcher.start(done.set)
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        future.add_done_callback(lambda _: watcher.send())
        try:
            done.wait()
        finally:
            watcher.stop()
        return future.result()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)

    def _run(self) -> None:
        self._loop.run_forever()
        self._loop.close()
