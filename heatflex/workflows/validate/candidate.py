"""The settings on trial, and how they differ from the current ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from heatflex.errors import InputError
from heatflex.site import Site, change_site
from heatflex.site.file import dotted_values
from heatflex.workflows.validate.verdict import Change


def changed_site(site: Site, changes: Sequence[str]) -> Site:
    """`site` with each `KEY=VALUE` set. A value is written as in TOML; text needs no quotes."""
    current = dict(dotted_values(site.model_dump(mode="json")))
    values: dict[str, Any] = {}
    for change in changes:
        key, equals, text = (part.strip() for part in change.partition("="))
        if not key or not equals:
            raise InputError(f"--change {change!r}: write KEY=VALUE, such as tracker.kp=3.")
        if key in values:
            raise InputError(f"--change: {key} is given twice. Keep one.")
        try:
            value = tomlkit.parse(f"value = {text}").unwrap()["value"]
        except TOMLKitError:
            value = text
        is_bare_text = isinstance(current.get(key), str) and not isinstance(value, str)
        values[key] = text if is_bare_text else value
    return change_site(site, values, "--change")


def changes_between(current: Site, candidate: Site) -> list[Change]:
    old, new = (dict(dotted_values(site.model_dump(mode="json"))) for site in (current, candidate))
    return [
        Change(key=key, current=old.get(key), candidate=new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
    ]
