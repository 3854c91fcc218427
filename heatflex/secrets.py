"""Passwords and keys come from a private file or the environment. No error repeats one."""

from __future__ import annotations

import os
from pathlib import Path

from heatflex.errors import InputError

_LARGEST_BYTES = 65536


def read_small_file(file: str, key: str, *, private: bool) -> bytes:
    """`key` is the setting that names the file."""
    path = Path(file).expanduser()
    try:
        status = path.stat()
        if not path.is_file() or status.st_size > _LARGEST_BYTES:
            raise InputError(f"{path}: is no small, ordinary file. Correct {key}.")
        if private and status.st_mode & 0o007:
            raise InputError(f"{path}: anyone can open this secret. Run chmod 600 on it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Correct {key}.") from None


def read_password(file: str, key: str, variable: str, *, padded: bool = False) -> str:
    """From `file`, or without one from the environment's `variable`.

    Spaces around a file's password belong to it, unless it is `padded`.
    """
    if not file:
        if password := os.environ.get(variable):
            return password
        raise InputError(f"There is no password. Set {variable} or {key}.")
    data = read_small_file(file, key, private=True)
    is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        password = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"{file}: is not UTF-8. Save it as that.") from None
    password = password.strip(None if padded else "\r\n")
    if not password or not password.isprintable():
        raise InputError(f"{file}: must hold the password alone, on one line.")
    return password
