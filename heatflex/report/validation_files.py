"""The files that a validation leaves."""

from __future__ import annotations

from pathlib import Path

from heatflex.report.validation import write_validation_report
from heatflex.site.template import commented_site
from heatflex.workflows.validate.gate import Validation

SETTINGS_FILE = "judged.toml"
"""Not `candidate.toml`, which is what users call their own file."""


def write_validation(validation: Validation, folder: Path) -> None:
    """Write the candidate as a site file, `report.html` and, last, `verdict.json`."""
    (folder / SETTINGS_FILE).write_text(commented_site(validation.settings), encoding="utf-8")
    write_validation_report(validation, folder / "report.html")
    validation.verdict.write(folder / "verdict.json")
