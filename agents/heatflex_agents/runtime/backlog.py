"""What an agent has published lately, for a historian that was away."""

from __future__ import annotations

from collections import deque
from typing import Any

KEPT_S = 3600
_MOST_MESSAGES = 5000

Entry = tuple[float, str, Any]
"""Plant time, the topic's name, and the body."""


class Backlog:
    def __init__(self) -> None:
        self._entries: deque[Entry] = deque(maxlen=_MOST_MESSAGES)

    def add(self, time_s: float, topic: str, body: Any) -> None:
        self._entries.append((time_s, topic, body))
        while self._entries[0][0] < time_s - KEPT_S:
            self._entries.popleft()

    def since(self, time_s: float) -> list[Entry]:
        return [entry for entry in self._entries if entry[0] >= time_s]
