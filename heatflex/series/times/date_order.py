"""Day or month first, and from there the time on the file's clock."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from heatflex.series.account import Account
from heatflex.series.columns.scan import Rows
from heatflex.series.notation.timestamp_formats import Form
from heatflex.series.notation.timestamps import DATE_ORDERS, DAY_MS, days_since_1970, has_open_order

_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def choose_date_order(files: Sequence[Rows], only_sequence_matters: bool = False) -> str:
    """The one order in which all dates of the files exist. Where two do, the user is asked."""
    open_rows = [has_open_order(rows.stamps) for rows in files]
    stamps = np.concatenate([rows.stamps[at] for rows, at in zip(files, open_rows, strict=True)])
    if not len(stamps):
        return "ymd"
    stamps = stamps[np.append(True, (stamps["date"][1:] != stamps["date"][:-1]).any(axis=1))]
    readings = {order: days_since_1970(stamps, order) for order in DATE_ORDERS}
    days = {order: day for order, (day, exists) in readings.items() if exists.all()}
    if not days:
        return max(readings, key=lambda order: readings[order][1].sum())
    spans = {order: int(np.ptp(day)) for order, day in days.items()}
    likeliest = min(spans, key=spans.__getitem__)
    if likeliest != "ymd":
        days.pop("ymd", None)
    if "dmy" in days and "ymd" not in days and (stamps["form"] == Form.DOTTED).all():
        return "dmy"
    outcomes = [np.argsort(d, kind="stable") if only_sequence_matters else d for d in days.values()]
    if all(np.array_equal(outcome, outcomes[0]) for outcome in outcomes):
        return likeliest
    rows, at = next((rows, at) for rows, at in zip(files, open_rows, strict=True) if at.any())
    choices = " or ".join(
        f"{day[0].astype('datetime64[D]')} ({_WORDS[order]})" for order, day in days.items()
    )
    flags = " or ".join(f"--date-order {order}" for order in days)
    raise rows.account.error(
        f"the date {_written(stamps[0])} is ambiguous: {choices}. Say which with {flags}",
        rows.lines[at.argmax()],
    )


def wall_clock_ms(rows: Rows, order: str) -> np.ndarray:
    """Milliseconds since 1970 on the clock that the file is written in."""
    time_ms = rows.stamps["time_ms"].astype(np.int64)
    if rows.undated:
        midnights = np.cumsum(np.diff(time_ms, prepend=time_ms[0]) < -DAY_MS // 2)
        return time_ms + midnights * DAY_MS
    days, exists = days_since_1970(rows.stamps, order)
    _refuse_impossible(rows, exists, order, rows.account)
    if has_open_order(rows.stamps).any():
        rows.account.note("time", f"dates are {_WORDS[order]}")
    return time_ms + days.astype(np.int64) * DAY_MS


def _refuse_impossible(rows: Rows, exists: np.ndarray, order: str, account: Account) -> None:
    if exists.all():
        return
    row = int(exists.argmin())
    stamp, line = rows.stamps[row], rows.lines[row]
    if stamp["form"] == Form.TIME_ONLY:
        raise account.error("the stamp has no date. Add it, or delete the line.", line)
    if stamp["form"] == Form.YEAR_FIRST:
        raise account.error(f"there is no date {_written(stamp)}. Correct the line.", line)
    raise account.error(
        f"there is no date {_written(stamp)}, read {_WORDS[order]}. "
        "Correct the line, or set the order with --date-order ORDER (dmy, mdy or ymd).",
        line,
    )


def _written(stamp: np.void) -> str:
    mark = {Form.DOTTED: ".", Form.OPEN_ORDER: "/"}.get(Form(stamp["form"]), "-")
    return mark.join(f"{part:02}" for part in stamp["date"])
