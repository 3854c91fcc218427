"""The error that bad input raises."""

from __future__ import annotations


class InputError(ValueError):
    """Input that cannot be used. The message says what is wrong, where, and what to do."""
