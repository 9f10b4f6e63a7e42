"""Reads sentence pairs from TSV or CSV, as people and spreadsheets save them.

`read_table` finds the separator, skips any title lines above the table, and chooses the source's
and the target's column: by the header if there is one, and otherwise by which two columns hold
text. The *header* is the row that names the columns, and a *heading* is one of its cells. A table
that could be read in two ways is refused, with a message that says where and how to mend it.
"""

from __future__ import annotations

import collections
import contextlib
import csv
import functools
import io
import itertools
import logging
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import closest_codes, code_of, is_code, primary_language
from scfgjit.formats.pairs.pairs import Pairs

Row = tuple[int, list[str]]  # the number of its first line, and its cells

# Each separator, with its name in messages.
_SEPARATORS = {"\t": "tabs", "|||": "|||", ";": "semicolons", ",": "commas", "|": "bars"}
_SAMPLE_ROWS = 2000  # how many rows the guesses about a table look at
_MAX_HEADER_ROWS = 10  # The header is looked for among this many rows, since titles may precede it.
_MAX_LANGUAGES = 50  # that are read from a table whose rows name their languages
_SOURCE_HEADINGS = frozenset([
    "source", "src", "original", "msgid", "input", "quelle", "quelltext", "ausgangstext", "origen",
    "fuente", "origine",
])  # fmt: skip
_TARGET_HEADINGS = frozenset([
    "target", "tgt", "trg", "translation", "translated", "msgstr", "output", "reference", "ziel",
    "zieltext", "übersetzung", "destino", "traducción", "cible", "traduction",
])  # fmt: skip
# These say nothing in a heading such as "source text".
_FILLER_WORDS = ("text", "sentence", "sentences", "segment", "language", "lang", "string")
_NO_TEXT = re.compile(r"[\W\d_]*+|[^\s\d]*+\d\S*+")  # a number, a date or an id such as `row_12`


class _Heading(NamedTuple):
    """What a cell of the header says about its column."""

    side: int | None = None  # 0 for the source, and 1 for the target
    language: str | None = None


def _csv_rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    """Yield the rows of a table whose cells may be quoted, and so may span lines."""
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    lines = io.StringIO(text, newline="\n")
    reader = csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        cause = "a quote opens a cell here and does not end it; double the quotes inside a cell"
        raise file_error(path, start, cause) from None


def _is_quoted(text: str) -> bool:
    """Return whether the quotes in a TSV text delimit cells, as a spreadsheet writes them.

    In plain TSV, quotes are just text. They count as delimiters only if every pair of them encloses
    a whole cell, and one of these holds: a quoted cell has a quote, tab or newline inside; exactly
    the cells with commas are quoted; or no letter stands outside the quotes.
    """
    quoted_cell = r'"(?:[^"]|"")*+"'
    if re.fullmatch(rf'(?:(?: *+{quoted_cell}|[^"\t\n]*+)(?:[\t\n]|$))*+', text) is None:
        return False
    cells = re.findall(quoted_cell, text)
    is_needed = any(re.search('["\t\n]', cell[1:-1]) for cell in cells)
    unquoted_text = re.sub(quoted_cell, "", text)
    only_around_commas = "," not in unquoted_text and all("," in cell for cell in cells)
    return is_needed or only_around_commas or not any(map(str.isalpha, unquoted_text))


def _rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank, split at the separator."""
    rows: Iterator[Row]
    # A plain split does for `|||`, and for tabs or bars unless the cells are quoted.
    if separator == "|||" or (separator in "\t|" and not _is_quoted(text.replace(separator, "\t"))):
        rows = enumerate((line.split(separator) for line in text.split("\n")), 1)
    else:
        rows = _csv_rows(path, text, separator)
    return (row for row in rows if any(map(str.strip, row[1])))


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _regularity(path: PathLike, text: str, separator: str) -> float:
    """Return how evenly the separator splits the first rows, from 0 to 1.

    That is the share of the rows that have the commonest width, not counting a width of one cell.
    """
    widths: collections.Counter[int] = collections.Counter()
    with contextlib.suppress(ScfgjitError):  # The rows before a stray quote still count.
        for _, cells in itertools.islice(_rows(path, text, separator), _SAMPLE_ROWS):
            # Rows of one cell at the top are titles, which do not count against the separator.
            if len(cells) > 1 or widths.total() > widths[1]:
                widths[len(cells)] += 1
    commonest = max((count for width, count in widths.items() if width > 1), default=0)
    return commonest / (widths.total() or 1)


def _guess_separator(path: PathLike, text: str) -> str:
    """Return a tab or `|||` if it is common, or else the separator that splits rows most evenly."""
    lines = [line for line in text[: 1 << 20].split("\n") if line.strip()]
    # For each separator, the share of the lines that have it.
    shares = {
        separator: sum(separator in line for line in lines) / len(lines)
        for separator in _SEPARATORS
    }
    for separator in ("\t", "|||"):  # Sentences hardly ever hold these.
        if shares[separator] >= 0.5 or shares[separator] == max(shares.values()) > 0:
            return separator
    regularity = {
        separator: _regularity(path, text, separator)
        for separator in ";,|"
        if shares[separator] >= 0.3
    }
    if not regularity:
        advice = "put a tab between the two sides, or give each as --source and --target"
        raise file_error(path, 1, f"no tab, semicolon or comma separates two columns; {advice}")
    # The exponent 0.1 weakens the share, so that it only breaks near-ties in regularity.
    return max(regularity, key=lambda separator: regularity[separator] * shares[separator] ** 0.1)


def _read_heading(cell: str, languages: Sequence[str]) -> _Heading:
    """Return the side and the language that a cell names. Both are None if it is no heading."""
    words = [word for word in re.findall(r"[^\W_]+", cell.lower()) if word not in _FILLER_WORDS]
    if not 0 < len(words) <= 3 or len(cell) > 40 or cell.strip()[-1] in ".?!":
        return _Heading()  # It is empty, or looks like a sentence.
    side = None
    if not _SOURCE_HEADINGS.isdisjoint(words):
        side = 0
    elif not _TARGET_HEADINGS.isdisjoint(words):
        side = 1
    other_words = [word for word in words if word not in _SOURCE_HEADINGS | _TARGET_HEADINGS]
    wanted_codes = [primary_language(code) for code in languages]
    if is_code(cell.strip()) and primary_language(cell.strip()) in wanted_codes:
        return _Heading(
            side, cell.strip() if cell.strip()[2:3] in "-_" else code_of(cell) or cell.strip()
        )
    if len(other_words) == 1 and other_words[0] in wanted_codes:
        return _Heading(side, other_words[0])
    code = code_of(cell) or code_of(" ".join(other_words))
    return _Heading(side, code) if code or not other_words else _Heading()


def _headings_of(cells: list[str], languages: Sequence[str]) -> dict[int, _Heading]:
    """Return the heading of each column in which this row names a side or a language."""
    headings = {}
    for column, cell in enumerate(cells):
        if (heading := _read_heading(cell, languages)) != _Heading():
            headings[column] = heading
    # In a table of three columns or more, a first heading `id`, `no` or `nr` stands over the row
    # numbers. It is not the code of Indonesian, Norwegian or Ndebele.
    if headings and len(cells) > 2 and cells[min(headings)].strip().lower() in ("id", "no", "nr"):
        del headings[min(headings)]
    return headings


def _find_header(rows: list[Row], languages: Sequence[str]) -> tuple[int, dict[int, _Heading]]:
    """Return the index of the first row of pairs, and the headings above it, if there are any."""
    for index, (_, cells) in enumerate(rows[:_MAX_HEADER_ROWS]):
        headings = _headings_of(cells, languages)
        codes = {
            primary_language(heading.language) for heading in headings.values() if heading.language
        }
        # A row of a word list can look like a header, if its words are language codes or names.
        # So a row that names only unwanted languages is not taken for the header.
        is_expected = (
            not languages or not codes or bool(codes & set(map(primary_language, languages)))
        )
        if len(set(headings.values())) > 1 and is_expected:
            return index + 1, headings
        if index > 2 and _count_filled(cells) > 1 and _count_filled(rows[index - 1][1]) > 1:
            break  # The pairs have begun.
    full_rows = (index for index, (_, cells) in enumerate(rows) if _count_filled(cells) > 1)
    return next(full_rows, 0), {}


def _named_columns(headings: dict[int, _Heading], languages: Sequence[str]) -> list[int] | None:
    """Return the source's and the target's column by their headings, or None if that is unclear."""
    codes = {
        column: heading.language.lower().replace("_", "-")
        for column, heading in headings.items()
        if heading.language
    }
    wanted_codes = [code.lower().replace("_", "-") for code in languages]
    # There are three ways to match, the strictest first. Each gives two lists: the candidate
    # columns for the source, and those for the target.
    by_code = [[column for column in codes if codes[column] == wanted] for wanted in wanted_codes]
    closest = [closest_codes(codes.values(), wanted)[:1] for wanted in wanted_codes]
    by_language = [[column for column in codes if codes[column] in best] for best in closest]
    by_side = [[column for column in headings if headings[column].side == side] for side in (0, 1)]
    for sides in (by_code, by_language, by_side):
        columns = [candidates[0] for candidates in sides if len(candidates) == 1]
        if len(set(columns)) == 2:
            return columns
    return sorted(headings) if len(headings) == 2 else None


def _text_columns(path: PathLike, rows: list[Row], width: int) -> list[int]:
    """Return the two columns of text in a table without a header, passing over ids and labels."""
    sample = [cells for _, cells in rows[:: len(rows) // _SAMPLE_ROWS + 1] if len(cells) >= width]
    columns = {column: [cells[column].strip() for cells in sample] for column in range(width)}
    columns = {column: values for column, values in columns.items() if any(values)}
    if len(columns) > 2:
        most_distinct = max(len(set(values)) for values in columns.values())
        # In a column of text, over half the cells are words. It also has over a quarter as many
        # distinct values as the most varied column, which rules out a column of repeated labels.
        is_text = {
            column: 2 * sum(_NO_TEXT.fullmatch(cell) is None for cell in values) > len(values)
            and 4 * len(set(values)) > most_distinct
            for column, values in columns.items()
        }
        if sum(is_text.values()) == 2:
            first, second = (column for column in columns if is_text[column])
            logging.getLogger("scfgjit").info(
                f"{path}: reading columns {first + 1} and {second + 1}"
            )
            return [first, second]
    if len(columns) != 2:
        advice = "put their languages in a first row, such as `de` and `en`, and give --raw"
        cause = f"{len(columns)} columns have text, and no header says which two to read; {advice}"
        raise file_error(path, rows[0][0], cause)
    return list(columns)


def _usual_width(rows: list[Row]) -> int:
    """Return the commonest width of the rows with several cells. A tie goes to the smaller."""
    counts = collections.Counter(len(cells) for _, cells in rows if len(cells) > 1)
    return max(counts, key=lambda width: (counts[width], -width), default=1)


def _without_language_columns(path: PathLike, rows: list[Row]) -> list[Row]:
    """Rewrite a table in which each row names its two languages beside its two texts.

    The result has a column for each language, under a header. Any other table is returned as it is.
    """
    sample = [cells for _, cells in rows[1:_MAX_HEADER_ROWS]]
    width = min(map(len, sample), default=0)
    if width < 4:
        return rows
    code_in = functools.cache(code_of)
    label_columns = [
        column for column in range(width) if all(code_in(cells[column]) for cells in sample)
    ]
    if len(label_columns) != 2:
        return rows

    def codes_in(cells: list[str]) -> list[str]:
        codes = (code_in(cells[column]) for column in label_columns if column < len(cells))
        return list(filter(None, codes))

    rows = [row for row in rows if len(codes_in(row[1])) == 2]  # This drops any header.
    texts = [
        (line, ["" if column in label_columns else cell for column, cell in enumerate(cells)])
        for line, cells in rows
    ]
    text_columns = _text_columns(path, texts, width)
    header = list(dict.fromkeys(code for _, cells in rows for code in codes_in(cells)))
    table: list[Row] = [(0, header[:_MAX_LANGUAGES])]
    for line, cells in rows:
        by_code = dict(
            zip(codes_in(cells), (cells[column] for column in text_columns if column < len(cells)))
        )
        table.append((line, [by_code.get(code, "") for code in header[:_MAX_LANGUAGES]]))
    return table


def read_table(path: PathLike, text: str, languages: Sequence[str]) -> Pairs:
    """Read a table's pairs. `languages` are the wanted source and target, if they are known."""
    if not text.strip():
        return Pairs(path)
    # Excel takes the separator from a first line such as `sep=;`.
    if hint := re.match(r'"?sep=(.)"?[ \t;,]*\n', text):
        text = text[hint.end() - 1 :]  # Its newline stays, so that line numbers remain right.
    separator = hint[1] if hint else _guess_separator(path, text)
    return pairs_of_rows(path, list(_rows(path, text, separator)), languages, separator)


def has_header(rows: list[Row], languages: Sequence[str]) -> bool:
    """Return whether one of the first rows names the columns."""
    return bool(_find_header(rows, languages)[1])


def pairs_of_rows(
    path: PathLike, rows: list[Row], languages: Sequence[str], separator: str = "\t"
) -> Pairs:
    """Return the pairs in the rows of a table, none of which is blank."""
    rows = _without_language_columns(path, rows)
    first_row, headings = _find_header(rows, languages)
    header_line, header = rows[first_row - 1] if headings else (0, None)
    rows = rows[first_row:]
    pairs = Pairs(path)
    if not rows:
        return pairs
    width = _usual_width(rows) if header is None else len(header)
    if header is None:
        columns = _text_columns(path, rows, width)
    elif named := _named_columns(headings, languages):
        columns = named
        pairs.languages = headings[columns[0]].language, headings[columns[1]].language
    else:
        names = ", ".join(quoted(header[column]) for column in headings)
        raise file_error(
            path, header_line, f"the columns are {names}; choose two with --raw SRC TGT"
        )
    for line, cells in rows:
        if len(cells) > width and any(map(str.strip, cells[width:])):
            if separator in ",;":  # Any of the commas or semicolons could be the real border.
                name = _SEPARATORS[separator]
                cause = f"{len(cells)} cells instead of {width}; put text with {name} in quotes"
                raise file_error(path, line, cause)
            pairs.skipped["having too many cells"] += 1
        elif header is None or cells != header:  # Joined files repeat their header.
            source, target = (cells[column] if column < len(cells) else "" for column in columns)
            # Blanks around a cell are layout, unless both sides have them.
            pairs.add(source, target if source != source.strip() else target.strip(), line)
    return pairs
