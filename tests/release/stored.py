"""What heatflex 0.1 (commit 550c78f) wrote, on synthetic inputs. Never make these files anew.

The site `mill` is three times the reference plant, so a default that comes to follow the plant's
size would show. `state/` and `bus.json` are from 80 minutes of `up`, without its database.
"""

import json
from datetime import datetime
from pathlib import Path

FOLDER = Path(__file__).with_name("v0.1")


def stored(name):
    return json.loads((FOLDER / name).read_text("utf-8"))


def lost(old, new, where=""):
    """The places where `new` lacks or alters something of `old`. It may hold more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            place
            for key in old
            for place in lost(old[key], new.get(key, "absent"), f"{where}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [place for pair in zip(old, new, strict=True) for place in lost(*pair, where)]
    return [] if _meaning(old) == _meaning(new) else [f"{where}: {old!r} became {new!r}"]


def _meaning(value):
    try:
        return datetime.fromisoformat(value.replace("Z", "+00:00"))
    except (AttributeError, ValueError):
        return value
