"""The report of a run, simulated or live."""

from __future__ import annotations

from pathlib import Path

from heatflex.report.page import Page
from heatflex.study.results import Results


def write_run_report(results: Results, path: Path) -> None:
    summary = results.summary
    page = Page("Run report", labels=["Synthetic inputs"] if summary.synthetic else [])
    page.headline("Flexible share", f"{100 * summary.flexible_share:.1f}", "%")
    page.headline("Score", f"{summary.score:.2f}")
    page.warnings(summary.warnings)
    page.notes(summary.notes)
    page.write(path)
