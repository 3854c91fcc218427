"""The market's files for agents that run as another user, as they do when root starts `up`."""

from __future__ import annotations

import os
import shutil
import stat
from pathlib import Path

from heatflex.site.market import Market
from heatflex.site_files import PRICE_KEYS


def with_private_files_in(folder: Path, market: Market) -> Market:
    """A file that anyone may read stays where it is, so that the agents see it change."""
    copies = {}
    for key in (*PRICE_KEYS.values(), "product"):
        path = Path(getattr(market, key))
        if os.geteuid() == 0 and path.is_absolute() and not _is_public(path):
            copy = folder / key / path.name
            copy.parent.mkdir()
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, copy)
            copies[key] = str(copy)
    return market.model_copy(update=copies)


def _is_public(path: Path) -> bool:
    can_be_reached = all(parent.stat().st_mode & stat.S_IXOTH for parent in path.parents)
    return can_be_reached and bool(path.stat().st_mode & stat.S_IROTH)
