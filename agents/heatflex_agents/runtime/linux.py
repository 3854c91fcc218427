"""Process controls that Python does not offer."""

from __future__ import annotations

import ctypes
import os
import signal

PR_SET_PDEATHSIG = 1
PR_SET_SECUREBITS = 28
PR_SET_CHILD_SUBREAPER = 36
PR_SET_NO_NEW_PRIVS = 38
PR_CAP_AMBIENT = 47

libc = ctypes.CDLL(None, use_errno=True)


def check(result: int) -> None:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def prctl(option: int, first: int, second: int = 0) -> None:
    check(libc.prctl(option, *(ctypes.c_ulong(value) for value in (first, second, 0, 0))))


def die_with_parent() -> None:
    """Have the kernel kill this process when its parent ends, even in the middle of a solve."""
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
