"""The tables in a folder."""

from __future__ import annotations

import re
from pathlib import Path

from heatflex.series import limits
from heatflex.series.account import Account

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}


def data_files(folder: Path, account: Account) -> list[Path]:
    """A folder's tables, in the order of their names and of the numbers in them."""
    try:
        files = [
            file
            for file in folder.iterdir()
            if file.suffix.lower() in _SUFFIXES
            and file.is_file()
            and not file.name.lower().startswith((".", "~", "readme", "licen"))
        ]
        size = sum(file.stat().st_size for file in files)
    except OSError as error:
        raise account.error(f"cannot be read ({error.strerror}). Check the path.") from None
    if not files:
        raise account.error("the folder has no CSV files or workbooks. Put the files there.")
    if size > limits.MAX_FILE_BYTES:
        raise account.error(
            f"its files are over the size limit of {limits.MAX_FILE_BYTES / 1e9:g} GB. "
            "Use fewer days."
        )
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(12), file.name))
