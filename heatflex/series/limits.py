"""How much is read. Ten years of one-minute data are 5.3 million rows and about 200 MB."""

from __future__ import annotations

MAX_FILE_BYTES = 2_000_000_000
MAX_ROWS = 20_000_000
"""Of a file, and of the regular table that is made from it."""
MAX_LINE_CHARS = 1_000_000
MAX_WORKBOOK_BYTES = 500_000_000
"""Unpacked. A sheet is held in memory whole, and cannot have much over a million rows."""
MAX_SHEET_CELLS = 30_000_000
MAX_SIGNAL_DAYS = 1_100

CURE = "Export a shorter period, fewer columns or a longer step."
