"""Reads sentence pairs from tables that are not text with separators: XLSX and JSON Lines.

Both are turned into rows of cells, from which `tables.py` chooses the columns.
"""

from __future__ import annotations

import io
import logging
from collections.abc import Sequence
from typing import Any

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.zip_files import open_zip
from scfgjit.formats.pairs.pairs import Pairs
from scfgjit.formats.pairs.tables import Row, has_header, pairs_of_rows
from scfgjit.formats.resources.json_files import parse_json

_MAX_COLUMNS = 200  # of a sheet, and keys of JSON objects; later ones are not read


def _cell_text(value: object) -> str:
    """Return a cell as a spreadsheet shows it, which has no `.0` after a whole number."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)


def _sheets(path: PathLike, data: bytes) -> list[list[Row]]:
    """Return the rows of each sheet that are not blank."""
    import openpyxl

    with open_zip(path, data) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise file_error(
                path,
                None,
                "this zip archive or office document is not XLSX; unpack it, or save it as XLSX",
            )
    try:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = []
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()  # Some programs state a wrong size.
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            sheets.append(
                [
                    (line, list(map(_cell_text, row[:_MAX_COLUMNS])))
                    for line, row in rows
                    if any(row)
                ]
            )
    except Exception:  # openpyxl lets the errors of all its parts through.
        raise file_error(path, None, "this XLSX file is damaged") from None
    return [_padded(rows) for rows in sheets if rows]


def _padded(rows: list[Row]) -> list[Row]:
    """Return the rows with empty cells added, so that all have one width."""
    width = max(len(cells) for _, cells in rows)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def read_xlsx(path: PathLike, data: bytes, languages: Sequence[str]) -> Pairs:
    """Read the pairs of every sheet that has a header, or else those of the first sheet."""
    sheets = _sheets(path, data)
    with_header = [rows for rows in sheets if has_header(rows, languages)]
    pairs = Pairs(path)
    errors = []
    for rows in with_header or sheets[:1]:
        try:
            sheet = pairs_of_rows(path, rows, languages)
            sheet.orient(
                languages or [code for code in pairs.languages if code and all(pairs.languages)]
            )
        except ScfgjitError as error:
            errors.append(error)
        else:
            pairs.extend(sheet)
    if errors and not pairs.source:
        raise errors[0]
    for skipped in errors:
        logging.getLogger("scfgjit").warning(f"{skipped}; that sheet is skipped")
    return pairs


def _fields(record: dict[str, Any]) -> dict[str, str]:
    """Return an object's strings, with those of objects inside it, as in {"translation": {...}}."""
    inner = (value for value in record.values() if isinstance(value, dict))
    items = (item for fields in (record, *inner) for item in fields.items())
    return {key: value for key, value in items if isinstance(value, str)}


def read_json_lines(path: PathLike, text: str, languages: Sequence[str]) -> Pairs:
    """Read a pair from each line of JSON Lines, or from each element of one JSON array."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    first = lines[0][1].strip()
    if len(lines) > 1 and first[0] + first[-1] in ("{}", "[]"):
        records = [(number, parse_json(path, line, number)) for number, line in lines]
    elif isinstance(whole := parse_json(path, text), list):
        records = list(enumerate(whole, 1))
    elif len(lines) == 1:
        records = [(lines[0][0], whole)]
    else:
        advice = "give the files of both languages, or JSON Lines with a pair on each line"
        raise file_error(path, None, f"this JSON has the messages of one language; {advice}")
    columns: dict[str, None] = {}  # as an ordered set
    rows = []
    for number, record in records:
        if isinstance(record, dict):
            fields = _fields(record)
            columns.update(dict.fromkeys(list(fields)[: _MAX_COLUMNS - len(columns)]))
            rows.append((number, [fields.get(key, "") for key in columns]))
        elif isinstance(record, list):
            rows.append((number, list(map(_cell_text, record[:_MAX_COLUMNS]))))
        else:
            raise file_error(path, number, "expected a JSON object or array with the two sides")
    header: list[Row] = [(1, list(columns))]
    rows = header + rows if has_header(header, languages) else rows
    return pairs_of_rows(path, _padded(rows), languages) if rows else Pairs(path)
