"""Keeps a spreadsheet from taking a cell of a CSV or TSV file for a formula.

Such a cell is written with an apostrophe before it, which spreadsheets take to mean "this is text".
`serving/page/corrections.js` writes its glossary in the same way.
"""

from __future__ import annotations

import re

# A text that starts with apostrophes gets one more too, so that reading it back is unambiguous.
_NEEDS_GUARD = re.compile(r"'*+\s*+[-=+@]")


def guard_cell(text: str) -> str:
    """Return what to write for a cell with this text."""
    return "'" + text if _NEEDS_GUARD.match(text) else text


def unguard_cell(cell: str) -> str:
    """Return the text of a cell that `guard_cell` may have written."""
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell
