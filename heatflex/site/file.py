"""Reading a site file, and changing its keys."""

from __future__ import annotations

import codecs
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

import tomlkit
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from tomlkit.exceptions import TOMLKitError

from heatflex.errors import InputError
from heatflex.site.conflicts import FIXED_SPEED, conflicts, unsuited_gains
from heatflex.site.following import FOLLOWING_KEYS
from heatflex.site.model import Site, new_site
from heatflex.site.stages import overridden_keys
from heatflex.storage import read_small

log = logging.getLogger(__name__)

Model = TypeVar("Model", bound=BaseModel)

# Keys whose nearest right one would mislead.
_MISTAKEN_KEYS = {
    r"^heat_pump\.ratings\.": "A row has source_c, supply_c, cop and heat_kw.",
    r"^heat_pump\..*(stage|compressors|fixed|on_?off)": FIXED_SPEED,
    r"^heat_pump\.(s?eer|cool|revers)|^chill": (
        'A chiller is [heat_pump] with duty = "cooling", and its EER is heat_pump.cop.'
    ),
    r"^heat_pump\..*(heat_kw|thermal|capacity|output|kw_?th)": (
        "heat_pump.min_kw and heat_pump.max_kw are electric: divide the heat by the COP, or put "
        "the data sheet's table in heat_pump.ratings."
    ),
}


def load_site(path: Path | str | None = None, timezone: str | None = None) -> Site:
    """The site in `path`, or a new one for the reference plant; `timezone` overrides the file's."""
    site = new_site() if path is None else _read_site(Path(path))
    return site if timezone is None else change_site(site, {"timezone": timezone}, "--timezone")


def parse_site(values: Mapping[str, Any], source: str) -> Site:
    return parse_settings(Site, values, source)


def parse_settings(kind: type[Model], values: Mapping[str, Any], source: str) -> Model:
    """Check `values`; `source` names them in the error."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        findings = (f"{source}: {_explain(kind, finding)}" for finding in error.errors())
        raise InputError("\n".join(findings)) from None


def _read_site(path: Path) -> Site:
    """Market files are found beside the site file, wherever the command is run."""
    values = read_toml(path)
    if not values:
        log.warning(f"{path} sets no key, so the site is the reference plant.")
    site = require_workable(parse_site(values, str(path)), str(path))
    overridden = overridden_keys(site.heat_pump.stages_kw, values.get("heat_pump", {}))
    for warning in (*unsuited_gains(site), *overridden):
        log.warning(f"{path}: {warning}")
    market = site.market
    named = {
        "electricity_prices": market.electricity_prices,
        "reserve_prices": market.reserve_prices,
        "reserve_down_prices": market.reserve_down_prices,
    }
    if market.product.lower().endswith(".toml"):
        named["product"] = market.product
    folder = path.resolve().parent
    return change_site(
        site, {f"market.{k}": str(folder / name) for k, name in named.items() if name}
    )


def change_site(site: Site, changes: Mapping[str, Any], source: str = "change") -> Site:
    """A copy of `site` with dotted keys, such as `tracker.kp`, set to new values.

    It is what editing the file would give: keys that were left out follow the changed plant.
    """
    changed = restated_site(site, changes, source)
    # A site that was installed with a conflict still has to take the agents' own changes.
    return changed if conflicts(changed) == conflicts(site) else require_workable(changed, source)


def as_installed(site: Site, installed: Site) -> Site:
    """`installed`, if `site` differs only in left-out keys that follow the plant; else `site`.

    So the file that a site was installed from still names it, whatever has become of those rules.
    """
    kept = {}
    for key in FOLLOWING_KEYS:
        table, name = key.split(".")
        if name not in getattr(site, table).model_fields_set:
            kept[key] = getattr(getattr(installed, table), name)
    # A left-out power or COP is the description of the plant, and no consequence of it.
    for key in ("heat_pump.min_kw", "heat_pump.max_kw", "heat_pump.cop"):
        kept.pop(key, None)
    with suppress(InputError):
        if restated_site(site, kept, "the installed site") == installed:
            return installed
    return site


def require_workable(site: Site, source: str) -> Site:
    if found := conflicts(site):
        raise InputError("\n".join(f"{source}: {conflict}" for conflict in found))
    return site


def restated_site(
    site: Site, changes: Mapping[str, Any], source: str, left_out: Iterable[str] = ()
) -> Site:
    """`site` without the keys in `left_out`, and with `changes`. It may not be able to work."""
    values = site.model_dump(exclude_unset=True)
    for key in left_out:
        section, name = key.split(".")
        values.get(section, {}).pop(name, None)
    for key, value in changes.items():
        *tables, name = key.split(".")
        table = values
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{source}: {_unknown_key(Site, key)}")
        table[name] = value
    return parse_site(values, source)


def dotted_values(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from dotted_values(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as editors save it: with a byte-order mark, as UTF-16, or in Windows-1252."""
    raw, is_guessed = read_small(path, "settings file", "Check the path."), False
    try:
        is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text, is_guessed = raw.decode("cp1252", errors="replace"), True
    try:
        values = tomlkit.parse(
            "\n".join(text.replace("\N{NO-BREAK SPACE}", " ").splitlines())
        ).unwrap()
    except TOMLKitError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Write key = value, text in straight quotes "
            "and decimals with a point."
        ) from None
    if is_guessed and not str(values).isascii():
        log.warning(
            f"{path}: is not UTF-8, and is read as Windows-1252. If a name or a path comes out "
            "wrong, save the file as UTF-8."
        )
    return values


def _keys(kind: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in kind.model_fields.items():
        yield prefix + name
        optional = get_args(field.annotation) if field.default is None else ()
        for table in (type(field.default), *optional):
            if isinstance(table, type) and not get_args(table) and issubclass(table, BaseModel):
                yield from _keys(table, f"{prefix}{name}.")


def _unknown_key(kind: type[BaseModel], key: str) -> str:
    for pattern, cure in _MISTAKEN_KEYS.items():
        if issubclass(kind, Site) and re.search(pattern, key.lower()):
            return f"unknown key {key}. {cure}"
    known = list(_keys(kind))
    name = key.lower().rpartition(".")[2]
    misplaced = [candidate for candidate in known if candidate.rpartition(".")[2] == name]
    nearest = get_close_matches(key.lower(), misplaced or known, n=1, cutoff=0)
    return f"unknown key {key}. Did you mean {nearest[0]}?"


def _explain(kind: type[BaseModel], error: ErrorDetails) -> str:
    key = ".".join(str(part) for part in error["loc"])
    if error["type"] == "extra_forbidden":
        value = error["input"]
        is_table = value and isinstance(value, dict)
        return _unknown_key(kind, f"{key}.{next(iter(value))}" if is_table else key)
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if key == "format_version":
        return f"format_version {error['input']!r} is unknown to this heatflex. Upgrade heatflex."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    if error["type"] == "model_type":
        return f"{key} is a table. Write [{key}] with its keys below."
    return f"{key} = {error['input']!r}: {error['msg'].replace('Input should', 'it has to')}."
