"""A site as a commented file, and as the reference table of the docs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

import tomlkit
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from heatflex.site.model import Site


def commented_site(site: Site) -> str:
    """TOML with every key, each under its description. Keys without a value are commented out."""
    lines = ["# A heatflex site. A key that is left out takes the reference plant's value."]
    for table, section, keys in _tables(site):
        if table:
            lines += ["", f"# {_summary(section)}", f"[{table}]"]
        for name, description, value in keys:
            lines.append(f"# {description}")
            lines.append(f"# {name} =" if value is None else f"{name} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def key_reference() -> str:
    """A Markdown table of all keys and their defaults."""
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for table, _, keys in _tables(Site()):
        for name, description, value in keys:
            default = "none" if value is None else f"`{_toml(value)}`"
            rows.append(f"| `{f'{table}.{name}'.lstrip('.')}` | {default} | {description} |")
    return "\n".join(rows) + "\n"


def _tables(
    section: BaseModel, table: str = ""
) -> Iterator[tuple[str, BaseModel, list[tuple[str, str, Any]]]]:
    fields, values = type(section).model_fields, section.model_dump(mode="json")
    inner = {name: value for name, value in section if isinstance(value, BaseModel)}
    keys = [(name, _describe(fields[name]), values[name]) for name in fields if name not in inner]
    yield table, section, keys
    for name, value in inner.items():
        yield from _tables(value, f"{table}.{name}".lstrip("."))


def _summary(section: BaseModel) -> str:
    return (type(section).__doc__ or "").strip().partition("\n")[0]


def _describe(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = f" One of: {', '.join(map(str, choices))}." if len(choices) > 1 else ""
    return f"{field.description}{listed}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return tomlkit.item(value).as_string()
