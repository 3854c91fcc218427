"""The frame of every report. All text is escaped, and the same input gives the same bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from heatflex.report.charts import STYLE, packed
from heatflex.wording import worded

Tone = Literal["plain", "good", "warn", "bad"]


@dataclass(frozen=True)
class Cell:
    """A table cell that stands out."""

    text: str
    tone: Tone = "plain"
    anchor: str = ""
    """Makes the cell a link to the heading with this anchor."""


class Page:
    """Labels, verdict and headline figures stand on top; the rest follows in the order added."""

    def __init__(self, title: str, subtitle: str = "", labels: Iterable[str] = ()) -> None:
        """`labels` say what a reader must not miss, such as "Synthetic inputs"."""
        self._head: dict[str, Any] = {"title": title, "subtitle": subtitle, "labels": list(labels)}
        self._headlines: list[dict[str, str]] = []
        self._blocks: list[dict[str, Any]] = []
        self._charts: list[dict[str, Any]] = []

    def verdict(self, word: str, reasons: Iterable[str], tone: Tone) -> None:
        self._head["verdict"] = {"word": word, "reasons": list(reasons), "tone": tone}

    def headline(
        self, label: str, value: str, unit: str = "", detail: str = "", tone: Tone = "plain"
    ) -> None:
        self._headlines.append(
            {"label": label, "value": value, "unit": unit, "detail": detail, "tone": tone}
        )

    def warnings(self, lines: Iterable[str]) -> None:
        self._add_list("Warnings", "warn", lines)

    def notes(self, lines: Iterable[str]) -> None:
        self._add_list("Notes", "plain", lines)

    def heading(self, text: str, anchor: str = "") -> None:
        self._blocks.append({"kind": "heading", "text": text, "anchor": anchor})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[str | Cell]],
        caption: str = "",
        text_columns: int = 1,
    ) -> None:
        """Columns after the first `text_columns` are set to the right, as numbers are."""
        cells = [[c if isinstance(c, Cell) else Cell(c) for c in row] for row in rows]
        self._blocks.append(
            {
                "kind": "table",
                "header": header,
                "rows": cells,
                "caption": caption,
                "text_columns": text_columns,
            }
        )

    def chart(self, figure: go.Figure, title: str, caption: str = "", link: str = "") -> None:
        """Time charts with the same `link` zoom together."""
        self._blocks.append(
            {
                "kind": "chart",
                "number": len(self._charts),
                "title": title,
                "caption": caption,
                "height": figure.layout.height or 320,
                "link": link,
                "leads": bool(link) and all(chart["link"] != link for chart in self._charts),
            }
        )
        self._charts.append(packed(figure) | {"link": link})

    def write(self, path: Path, duty: str | None = None) -> None:
        """With the `duty` of cooling, all texts but the subtitle are said for that."""
        templates = jinja2.Environment(
            autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
        )
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "sort_keys": True}
        text = templates.from_string(_asset("page.html.j2")).render(
            _worded(self._head, duty) | {"subtitle": self._head["subtitle"]},
            headlines=_worded(self._headlines, duty),
            blocks=_worded(self._blocks, duty),
            figures={"style": STYLE, "charts": self._charts},
            css=_asset("page.css"),
            scripts=[get_plotlyjs(), _asset("page.js")] if self._charts else [],
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        # A file name from the command line may hold bytes that are not UTF-8.
        path.write_bytes(text.encode("utf-8", errors="replace"))

    def _add_list(self, title: str, tone: Tone, lines: Iterable[str]) -> None:
        if listed := list(lines):
            self._blocks.append({"kind": "list", "title": title, "tone": tone, "lines": listed})


def _worded(part: Any, duty: str | None) -> Any:
    if isinstance(part, Cell):
        return replace(part, text=worded(part.text, duty))
    if isinstance(part, dict):
        return {name: _worded(own, duty) for name, own in part.items()}
    if isinstance(part, list | tuple):
        return [_worded(own, duty) for own in part]
    return worded(part, duty) if isinstance(part, str) else part


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:.{decimals}f}"


def period(start: datetime, end: datetime) -> str:
    """Such as "1 Feb 2011 to 10 Feb 2011 (Europe/Copenhagen)", with the hours where they matter."""
    whole_days = start.time() == end.time() == time()
    if whole_days:
        end -= timedelta(seconds=1)
    first, last = (f"{moment.day} {moment:%b %Y}" for moment in (start, end))
    if whole_days:
        text = first if first == last else f"{first} to {last}"
    else:
        text = f"{first}, {start:%H:%M} to {'' if first == last else f'{last}, '}{end:%H:%M}"
    return f"{text} ({start.tzinfo})"


def _asset(name: str) -> str:
    return files("heatflex.report").joinpath(name).read_text(encoding="utf-8")
