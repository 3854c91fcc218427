"""Which of a run's reading options are meant for which of its files.

An option with a role is for that file. One without is for the main file, such as the demand.
Another file takes it only if the main file has no use for it, or if it cannot be read without.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from itertools import product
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
    """The run's options for each file. They go on top of those that are `stored` for its role."""
    own = {role: options.files.get(role, ReadOptions()) for role in paths}
    bare = replace(options, files={})
    main = next((role for role in paths if role in MAIN_ROLES), None)
    others = [role for role in paths if role != main]
    if not bare.given() or not others:
        return {role: bare.overlaid(own[role]) for role in paths}
    known = {role: stored[role].overlaid(own[role]) for role in paths}
    layouts = {role: _peek(paths[role], bare.overlaid(known[role])) for role in paths}
    main_layout = layouts[main] if main else None
    lent, result = [], {}
    for role in others:
        taken = _named_in(layouts[role], bare, main_layout)
        taken = taken.overlaid(_own_quantities(role, bare, layouts))
        if "prices" in role:
            taken = taken.overlaid(
                _clock(role, bare, known[role], layouts[role], main_layout, zone)
            )
        lent.append(taken)
        attempts = _attempts(taken.overlaid(own[role]), bare, layouts[role])
        result[role] = _first_that_reads(attempts, role, paths[role], stored[role], zone)
    where = {k: v for k, v in bare.where.items() if all(k not in taken.where for taken in lent)}
    if main:
        columns = {k: v for k, v in bare.columns.items() if all(k not in t.columns for t in lent)}
        result[main] = replace(bare, where=where, columns=columns).overlaid(own[main])
    else:  # A column that no file has must not pass unnoticed.
        result[others[0]] = ReadOptions(where=where).overlaid(result[others[0]])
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


def _attempts(first: ReadOptions, bare: ReadOptions, layout: Layout | None) -> list[ReadOptions]:
    """`first`, then with what the main file's options say on how a file is written."""
    written = ReadOptions(
        date_order=bare.date_order, decimal=bare.decimal, encoding=bare.encoding, sheet=bare.sheet
    )
    named = written.overlaid(_named_in(layout, bare, None))
    return [first, written.overlaid(first), named.overlaid(first)]


def _first_that_reads(
    attempts: list[ReadOptions], role: str, path: Path, stored: ReadOptions, zone: tzinfo
) -> ReadOptions:
    readers = [read_prices] if "prices" in role else [read_signal, read_frequency]
    for attempt, read in product(attempts, readers) if attempts[-1] != attempts[0] else ():
        with contextlib.suppress(InputError):
            read(path, zone, stored.overlaid(attempt))
            return attempt
    return attempts[0]
