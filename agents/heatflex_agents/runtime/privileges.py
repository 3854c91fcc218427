"""Giving up root, since VOLTTRON refuses to run with it."""

from __future__ import annotations

import ctypes
import os
import pwd
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from heatflex.errors import InputError
from heatflex_agents.runtime import linux

CAP_DAC_OVERRIDE = 1
CAP_DAC_READ_SEARCH = 2
_CAPABILITY_VERSION = 0x20080522
_SECBIT_NO_SETUID_FIXUP = 1 << 2
_AMBIENT_RAISE = 2
_NOBODY = 65534


class Account(NamedTuple):
    uid: int
    gid: int
    capability: int | None = None
    """The one capability that is kept, where the user cannot read Python or heatflex without."""

    def assume(self) -> None:
        """Become this user for good, with no way to gain more."""
        if self.capability is not None:
            # Capabilities then outlast the change of user, and count in access().
            linux.prctl(linux.PR_SET_SECUREBITS, _SECBIT_NO_SETUID_FIXUP)
        os.setgroups([])
        os.setgid(self.gid)
        os.setuid(self.uid)
        if self.capability is not None:
            bit = 1 << self.capability
            header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0)
            linux.check(linux.libc.capset(header, (ctypes.c_uint32 * 6)(bit, bit, bit, 0, 0, 0)))
            linux.prctl(linux.PR_CAP_AMBIENT, _AMBIENT_RAISE, self.capability)
        linux.prctl(linux.PR_SET_NO_NEW_PRIVS, 1)


def unprivileged_account(needed_files: Sequence[str]) -> Account:
    """The user behind sudo, or else nobody, with the least right that lets them read the files."""
    uid, gid = _user()
    probe = ["/bin/sh", "-c", 'for file; do [ -r "$file" ] || exit 1; done', "sh", *needed_files]
    # Containers often lack the capability that only reads.
    for capability in (None, CAP_DAC_READ_SEARCH, CAP_DAC_OVERRIDE):
        account = Account(uid, gid, capability)
        with suppress(subprocess.SubprocessError):
            subprocess.run(probe, preexec_fn=account.assume, cwd="/", check=True)
            return account
    raise InputError(
        f"VOLTTRON refuses to run as root, and user {uid} cannot be given access to "
        f"{needed_files[0]} and heatflex. Run `heatflex up` as an ordinary user."
    )


def _user() -> tuple[int, int]:
    with suppress(KeyError, ValueError):
        if uid := int(os.environ["SUDO_UID"]):
            return uid, pwd.getpwuid(uid).pw_gid
    with suppress(KeyError):
        nobody = pwd.getpwnam("nobody")
        return nobody.pw_uid, nobody.pw_gid
    return _NOBODY, _NOBODY
