"""The account of how a file was understood."""

from __future__ import annotations

import logging
import re
import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path

from heatflex.errors import InputError

_LONGEST_QUOTE = 60
_READING_FLAG = re.compile(
    r"(?<!\S)--(column|where|date-order|decimal|stamps|file-timezone|encoding|sheet|missing"
    r"|hold-hours|frozen-hours|elapsed-from) "
)


@dataclass
class Account:
    """Facts by topic, and the doubts that a user should hear of even without asking."""

    path: Path
    facts: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    role: str = ""
    """Put before the value of each flag that a message suggests, so that it hits this file only."""

    def about(self, path: Path) -> Account:
        """The same account, for one file of its folder."""
        return replace(self, path=path)

    def note(self, topic: str, fact: str) -> None:
        facts = self.facts.setdefault(topic, [])
        if fact not in facts:
            facts.append(fact)

    def warn(self, text: str, line: int | None = None) -> None:
        if (warning := self._placed(text, line)) not in self.warnings:
            self.warnings.append(warning)

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(self._placed(text, line))

    def log_warnings(self, first: int = 0) -> None:
        for warning in self.warnings[first:]:
            logging.getLogger(__name__).warning("%s", warning)

    def __str__(self) -> str:
        width = max(map(len, self.facts), default=0)
        return "\n".join(
            f"{'' if index else topic:<{width}}  {fact}"
            for topic, facts in self.facts.items()
            for index, fact in enumerate(facts)
        )

    def _placed(self, text: str, line: int | None) -> str:
        if self.role:
            text = _READING_FLAG.sub(rf"\g<0>{self.role}:", text)
        return f"{self.path}: {text}" if line is None else f"{self.path}, line {line}: {text}"


def quote(text: str) -> str:
    """A file's text, short and free of control characters, for use in a message."""
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def shell_word(text: str) -> str:
    """A file's text as part of a flag that is to be pasted. Control characters become `?`."""
    return shlex.quote("".join(letter if letter.isprintable() else "?" for letter in text))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
