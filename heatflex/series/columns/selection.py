"""Picking rows from a long file: one series, or each as a table of its own."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from heatflex.series.account import quote, shell_word
from heatflex.series.files.layout import Column, Layout, columns_called, listing
from heatflex.series.files.source import HEAD_ROWS, Row
from heatflex.series.notation.units import words

_LISTED_LABELS = 12
_LATER_AUCTION = re.compile(r"(sequence )*[2-9]")


def labels_in(layout: Layout, column: Column) -> list[str]:
    """The distinct cells of a whole column, in the order of the file."""
    labels: dict[str, None] = {}
    for block in layout.blocks():
        labels |= dict.fromkeys(block.column(column.index))
    return list(dict.fromkeys(filter(None, map(str.strip, labels))))


def labels_called(labels: Sequence[str], wanted: str) -> list[str]:
    """Those that equal `wanted`, fit it as a pattern, or else have it among their words."""
    folded, spoken = wanted.strip().casefold(), words(wanted)
    pattern = folded.replace("[", "[[]")
    for matches in (
        lambda label: label == wanted.strip(),
        lambda label: fnmatchcase(label.casefold(), pattern),
        lambda label: spoken and f" {spoken} " in f" {words(label)} ",
    ):
        if found := [label for label in labels if matches(label)]:
            return found
    return []


def select_rows(layout: Layout, where: Mapping[str, str | Sequence[str]]) -> Layout:
    for name, wanted in where.items():
        if not (column := layout.find(name)):
            raise layout.account.error(
                f"no column {quote(name)} to pick rows by. Of {listing(layout.columns)}, "
                "name one with --where COLUMN=VALUE"
            )
        labels, kept = labels_in(layout, column), []
        for value in [wanted] if isinstance(wanted, str) else wanted:
            if not (found := labels_called(labels, value)):
                raise layout.account.error(
                    f"no row has {quote(value)} in column {column}. It has {label_list(labels)}. "
                    f"Pick one, as with {where_flag(layout, column, labels)}"
                )
            kept += found
        layout.account.note("rows", f"only those with {label_list(kept)} in column {column}")
        layout = split_rows(layout, column, {"": kept})[""]
    return layout if any("sequence" in words(name) for name in where) else _first_auction(layout)


def split_rows(
    layout: Layout, column: Column, groups: Mapping[str, Sequence[str]]
) -> dict[str, Layout]:
    """A layout for each group of labels, whose columns carry the group's name."""
    heads: dict[str, list[Row]] = {name: [] for name in groups}
    head_of = {label: heads[name] for name, labels in groups.items() for label in labels}
    for block in layout.blocks():
        for row, cell in enumerate(block.column(column.index)):
            head = head_of.get(cell.strip())
            if head is not None and len(head) < HEAD_ROWS:
                head.append(Row(int(block.lines[row]), block.row(row)))
        if all(len(head) == HEAD_ROWS for head in heads.values()):
            break
    parts = {name: layout.with_rows(column, frozenset(groups[name]), heads[name]) for name in heads}
    return {name: labelled(part, name) if name else part for name, part in parts.items()}


def labelled(layout: Layout, label: str) -> Layout:
    return replace(layout, columns=[replace(column, label=label) for column in layout.columns])


def label_list(labels: Sequence[str]) -> str:
    shown = ", ".join(map(quote, labels[:_LISTED_LABELS])) or "none"
    return shown + (f" and {len(labels) - _LISTED_LABELS} more" * (len(labels) > _LISTED_LABELS))


def name_of(layout: Layout, column: Column) -> str:
    """What a flag can call the column: its header where that is plain, else its number."""
    header = column.header
    is_plain = 0 < len(header) <= 60 and header.isprintable() and not re.search("[=�]|^-", header)
    is_own = is_plain and [c.index for c in columns_called(layout.columns, header)] == [
        column.index
    ]
    return header if is_own else str(column.index + 1)


def where_flag(layout: Layout, column: Column, labels: Sequence[str]) -> str:
    label = labels[0] if labels else "VALUE"
    return f"--where {shell_word(f'{name_of(layout, column)}={label}')}"


def _first_auction(layout: Layout) -> Layout:
    """ENTSO-E lists a second, local auction for some zones. Sequence 1 is the coupled market's."""
    column = next((c for c in layout.columns if c.name == "sequence" and c.sample), None)
    if column is None or not re.fullmatch(r"(\w+ )*sequence( \d)?|[12]", words(column.sample[0])):
        return layout
    labels = labels_in(layout, column)
    later = [label for label in labels if _LATER_AUCTION.fullmatch(words(label))]
    if not 0 < len(later) < len(labels) <= 5:
        return layout
    layout.account.note(
        "rows", f"only the first sequence; for the other, give {where_flag(layout, column, later)}"
    )
    return split_rows(layout, column, {"": [label for label in labels if label not in later]})[""]
