"""Which of a run's reading options are meant for which of its files.

An option with a role is for that file. One without is for the main file, such as the demand.
Another file takes it only if the main file has no use for it, or if it cannot be read without.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from heatflex.errors import InputError
from heatflex.series.account import Account, shell_word
from heatflex.series.columns.time_search import find_time_columns, has_offset
from heatflex.series.files.layout import Layout, columns_called, open_layout
from heatflex.series.files.source import Kind
from heatflex.series.kinds.prices import read_prices
from heatflex.series.kinds.signal import read_frequency, read_signal, signal_files
from heatflex.series.options import SPECIAL_COLUMNS, ReadOptions, parse_zone

MAIN_ROLES = ("demand", "forecast", "log")
_PRICES = ("price_per_mwh", "up_per_mwh", "down_per_mwh")
_LEAST_PLACEHOLDER = 100
"""A smaller number that marks a dead meter is an ordinary price or signal."""


def options_by_role(
    options: ReadOptions,
    paths: Mapping[str, Path],
    stored: Mapping[str, ReadOptions],
    zone: tzinfo,
) -> dict[str, ReadOptions]:
    """Each file's own options: those `stored` for its role, and the run's on top of them."""
    own = {role: stored[role].overlaid(options.files.get(role, ReadOptions())) for role in paths}
    bare = replace(options, files={})
    if not bare.given():
        return own
    main = next((role for role in paths if role in MAIN_ROLES), None)
    layouts = {role: _peek(paths[role], bare.overlaid(own[role])) for role in paths}
    others = [role for role in paths if role != main]
    main_layout = layouts[main] if main else None
    lent = {role: _named_in(layouts[role], bare, main_layout) for role in others}
    for role in others:
        lent[role] = lent[role].overlaid(_own_quantities(role, bare, layouts))
        if "prices" in role:
            clock = _clock(role, bare, own[role], layouts[role], main_layout, zone)
            lent[role] = lent[role].overlaid(clock)
    result = {}
    for role in others:
        first = stored[role].overlaid(lent[role]).overlaid(options.files.get(role, ReadOptions()))
        result[role] = _as_needed(role, paths[role], first, bare, layouts[role], zone)
    if main:
        elsewhere = [lent[role] for role in others]
        where = {k: v for k, v in bare.where.items() if all(k not in o.where for o in elsewhere)}
        columns = {
            k: v for k, v in bare.columns.items() if all(k not in o.columns for o in elsewhere)
        }
        kept = replace(bare, where=where, columns=columns)
        result[main] = stored[main].overlaid(kept).overlaid(options.files.get(main, ReadOptions()))
    elif others and (unplaced := {*bare.where} - {k for o in lent.values() for k in o.where}):
        # The first file then says that it has no such column.
        where = {name: bare.where[name] for name in unplaced}
        result[others[0]] = result[others[0]].overlaid(ReadOptions(where=where))
    return result


def _peek(path: Path, options: ReadOptions) -> Layout | None:
    """The head of a file. What is wrong with it is said when it is read."""
    for own in (options, replace(options, sheet=None, encoding=None)):
        with contextlib.suppress(InputError):
            return open_layout(Account(signal_files(path)[0]), own)
    return None


def _has(layout: Layout | None, choice: str, kind: Kind | None = None) -> bool:
    def has_all(names: str) -> bool:
        found = (
            [columns_called(layout.columns, name) for name in names.split("+")] if layout else []
        )
        return bool(found) and all(c and kind in (None, c[0].kind) for c in found)

    return has_all(choice) or has_all(choice.rpartition(":")[0] or choice)


def _named_in(layout: Layout | None, bare: ReadOptions, main: Layout | None) -> ReadOptions:
    """The options that name a column of this file, and none of the main file."""

    def is_here(name: str) -> bool:
        return _has(layout, name) and not _has(main, name)

    return ReadOptions(
        columns={k: v for k, v in bare.columns.items() if k in SPECIAL_COLUMNS and is_here(v)},
        where={name: value for name, value in bare.where.items() if is_here(name)},
        missing=tuple(number for number in bare.missing if abs(number) > _LEAST_PLACEHOLDER),
    )


def _own_quantities(
    role: str, bare: ReadOptions, layouts: Mapping[str, Layout | None]
) -> ReadOptions:
    """A price's column is for the price files that have it. If none has, each is to say so."""
    columns = {}
    for name, choice in bare.columns.items():
        having = [r for r in layouts if "prices" in r and _has(layouts[r], choice, Kind.NUMBER)]
        is_price = name in _PRICES and "prices" in role and (role in having or not having)
        if is_price or (name in ("signal", "frequency_hz") and "prices" not in role):
            columns[name] = choice
    return ReadOptions(columns=columns)


def _clock(
    role: str,
    bare: ReadOptions,
    own: ReadOptions,
    layout: Layout | None,
    main: Layout | None,
    zone: tzinfo,
) -> ReadOptions:
    """The zone and the end of the stamps, unless they are the main file's. That is then said."""
    if main is None:
        return ReadOptions(file_timezone=bare.file_timezone, stamps=bare.stamps)
    account = Account(layout.account.path if layout else Path(), role=role)
    zone_name = bare.file_timezone if _has_own_zone(main, bare, zone) else None
    is_open = layout and not own.file_timezone and not _has_own_zone(layout, own, zone, True)
    if bare.file_timezone and not zone_name and is_open and parse_zone(bare.file_timezone) != zone:
        account.warn(
            f"its stamps are taken as {zone}, since a zone without a role is for "
            f"{main.account.path.name} alone. If they are not, give "
            f"--file-timezone {shell_word(bare.file_timezone)}"
        )
    if bare.stamps == "end" and not own.stamps and layout:
        account.warn(
            f"only {main.account.path.name} is read as stamped at the end of each interval. "
            "If this file is too, give --stamps end"
        )
    account.log_warnings()
    return ReadOptions(file_timezone=zone_name)


def _has_own_zone(
    layout: Layout, options: ReadOptions, zone: tzinfo, in_header: bool = False
) -> bool:
    try:
        time = find_time_columns(layout, zone, options)
    except InputError:
        return False
    first = time.columns[0]
    is_unix = first.kind == Kind.NUMBER and len(first.sample[0].partition(".")[0]) in (
        10,
        13,
        16,
        19,
    )
    is_stated = time.offsets or any(map(has_offset, time.columns)) or (in_header and time.zone_name)
    return bool(is_stated or (is_unix and first.sample[0] < "19"))


def _as_needed(
    role: str,
    path: Path,
    first: ReadOptions,
    bare: ReadOptions,
    layout: Layout | None,
    zone: tzinfo,
) -> ReadOptions:
    """`first`, or if the file cannot be read so, the main file's options on how it is written."""
    spelling = ReadOptions(
        date_order=bare.date_order, decimal=bare.decimal, encoding=bare.encoding, sheet=bare.sheet
    )
    named = replace(_named_in(layout, bare, None), missing=())
    attempts = [first, spelling.overlaid(first), spelling.overlaid(named).overlaid(first)]
    if attempts[-1] == first:
        return first
    read: Callable[[Path, tzinfo, ReadOptions], object] = read_prices
    if "prices" not in role:
        read = read_frequency if first.nominal_hz else read_signal
    for attempt in attempts:
        with contextlib.suppress(InputError):
            read(path, zone, attempt)
            return attempt
    return first
