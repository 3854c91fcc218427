"""The account of how a file was understood."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from pathlib import Path

from heatflex.errors import InputError

_LONGEST_QUOTE = 60


@dataclass
class Account:
    """Facts by topic, and the doubts that a user should hear of even without asking."""

    path: Path
    facts: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def note(self, topic: str, fact: str) -> None:
        facts = self.facts.setdefault(topic, [])
        if fact not in facts:
            facts.append(fact)

    def warn(self, text: str, line: int | None = None) -> None:
        self.warnings.append(self._placed(text, line))

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(self._placed(text, line))

    def log_warnings(self) -> None:
        for warning in self.warnings:
            logging.getLogger(__name__).warning("%s", warning)

    def __str__(self) -> str:
        width = max(map(len, self.facts), default=0)
        return "\n".join(
            f"{'' if index else topic:<{width}}  {fact}"
            for topic, facts in self.facts.items()
            for index, fact in enumerate(facts)
        )

    def _placed(self, text: str, line: int | None) -> str:
        return f"{self.path}: {text}" if line is None else f"{self.path}, line {line}: {text}"


def quote(text: str) -> str:
    """A file's text, short and free of control characters, for use in a message."""
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
