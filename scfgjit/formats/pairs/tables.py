"""Pairs in TSV or CSV, as people and spreadsheets save them."""

from __future__ import annotations

import collections
import csv
import io
import logging
import re
from collections.abc import Iterator, Sequence

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.languages import code_of, is_code, primary
from scfgjit.formats.pairs.pairs import Pairs

Row = tuple[int, list[str]]  # with its line

_SEPARATORS = {"\t": "tabs", "|||": "|||", ";": "semicolons", ",": "commas", "|": "bars"}
_SAMPLE = 2000  # rows
_TITLE_ROWS = 10
_SOURCE = "source|src|original|msgid|input|quelle|quelltext|ausgangstext|origen|fuente|origine"
_TARGET = (
    "target|tgt|trg|translation|translated|msgstr|output|reference|ziel|zieltext|übersetzung"
    "|destino|traducción|cible|traduction"
)
_FILLERS = frozenset(["text", "sentence", "sentences", "segment", "language", "lang", "string"])
_NO_TEXT = re.compile(r"[\W\d_]*|\S*\d\S*")  # a number, a date or a key


def _records(path: PathLike, text: str, separator: str) -> Iterator[Row]:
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
    """A spreadsheet quotes each cell that has a quote. In plain TSV, quotes are just text."""
    quoted_cell = r'"(?:[^"]|"")*+"'
    if re.fullmatch(rf'(?:(?: *+{quoted_cell}|[^"\t\n]*+)(?:[\t\n]|$))*+', text) is None:
        return False
    cells = re.findall(quoted_cell, text)
    is_needed = any(re.search('["\t\n]', cell[1:-1]) for cell in cells)
    plain = re.sub(quoted_cell, "", text)
    only_where_usual = "," not in plain and all("," in cell for cell in cells)
    return is_needed or only_where_usual or not any(map(str.isalpha, plain))


def _rows(path: PathLike, text: str, separator: str) -> Iterator[Row]:
    rows: Iterator[Row]
    if separator == "|||" or (separator in "\t|" and not _is_quoted(text.replace(separator, "\t"))):
        rows = enumerate((line.split(separator) for line in text.split("\n")), 1)
    else:
        rows = _records(path, text, separator)
    return (row for row in rows if any(map(str.strip, row[1])))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _fit(path: PathLike, text: str, separator: str) -> float:
    """The share of the first rows that have the usual number of cells, if that is two or more."""
    widths: collections.Counter[int] = collections.Counter()
    try:
        for _, (_, cells) in zip(range(_SAMPLE), _rows(path, text, separator)):
            widths[len(cells)] += len(cells) > 1 or widths.total() > widths[1]  # past any title
    except ScfgjitError:
        pass
    return max((n for width, n in widths.items() if width > 1), default=0) / (widths.total() or 1)


def _separator(path: PathLike, text: str) -> str:
    lines = [line for line in text[: 1 << 20].split("\n") if line.strip()]
    shares = {own: sum(own in line for line in lines) / len(lines) for own in _SEPARATORS}
    for own in ("\t", "|||"):  # text hardly has these
        if shares[own] >= 0.5 or shares[own] == max(shares.values()) > 0:
            return own
    fits = {own: _fit(path, text, own) for own in ";,|" if shares[own] >= 0.3}
    if not fits:
        advice = "put a tab between the two sides, or give each as --source and --target"
        raise file_error(path, 1, f"no tab, semicolon or comma separates two columns; {advice}")
    return max(fits, key=lambda own: fits[own] * shares[own] ** 0.1)


def _meaning(cell: str, languages: Sequence[str]) -> tuple[int | None, str | None]:
    """Of a header's cell: the side that it names, and the language."""
    words = [word for word in re.findall(r"[^\W_]+", cell.lower()) if word not in _FILLERS]
    if not 0 < len(words) <= 3 or len(cell) > 40 or cell.strip()[-1] in ".?!":
        return None, None
    side = next(
        (n for n, own in enumerate((_SOURCE, _TARGET)) if set(own.split("|")) & {*words}), None
    )
    rest = [word for word in words if word not in f"{_SOURCE}|{_TARGET}".split("|")]
    codes = [primary(code) for code in languages]
    if is_code(cell.strip()) and primary(cell.strip()) in codes:
        return side, cell.strip()
    if rest and rest[0] in codes and len(rest) == 1:
        return side, rest[0]
    code = code_of(cell) or code_of(" ".join(rest))
    return (side, code) if code or not rest else (None, None)


def _header(
    rows: list[Row], languages: Sequence[str]
) -> tuple[int, dict[int, tuple[int | None, str | None]]]:
    """The number of the first row of pairs, and what the header says of the columns."""
    for number, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        meanings = {at: _meaning(cell, languages) for at, cell in enumerate(cells)}
        meanings = {at: own for at, own in meanings.items() if own != (None, None)}
        if (
            meanings
            and cells[min(meanings)].strip().lower() in ("id", "no", "nr")
            and len(cells) > 2
        ):
            del meanings[min(meanings)]  # no Indonesian, Norwegian or Ndebele
        codes = {primary(code) for _, code in meanings.values() if code}
        # A word list may start with words that are codes too, or with a language's name.
        is_expected = not languages or not codes or bool(codes & set(map(primary, languages)))
        if len(set(meanings.values())) > 1 and is_expected:
            return number + 1, meanings
        if number > 2 and _filled(cells) > 1 and _filled(rows[number - 1][1]) > 1:
            break
    return next((n for n, (_, cells) in enumerate(rows) if _filled(cells) > 1), 0), {}


def _named_columns(
    meanings: dict[int, tuple[int | None, str | None]], languages: Sequence[str]
) -> list[int] | None:
    def only(columns: list[list[int]]) -> list[int] | None:
        found = [own[0] for own in columns if len(own) == 1]
        return found if len(set(found)) == 2 else None

    codes = {at: code.lower().replace("_", "-") for at, (_, code) in meanings.items() if code}
    wanted = [code.lower().replace("_", "-") for code in languages]
    return (
        only([[at for at, code in codes.items() if code == own] for own in wanted])
        or only(
            [[at for at, code in codes.items() if primary(code) == primary(own)] for own in wanted]
        )
        or only([[at for at, (side, _) in meanings.items() if side == own] for own in (0, 1)])
        or (sorted(meanings) if len(meanings) == 2 else None)
    )


def _text_columns(path: PathLike, rows: list[Row], width: int) -> list[int]:
    """Without a header: those that hold neither keys nor a few labels."""
    sample = [cells for _, cells in rows[:: len(rows) // _SAMPLE + 1] if len(cells) >= width]
    columns = {at: [cells[at].strip() for cells in sample] for at in range(width)}
    columns = {at: own for at, own in columns.items() if any(own)}
    if len(columns) > 2:
        most = max(len(set(own)) for own in columns.values())
        is_text = {
            at: 2 * sum(_NO_TEXT.fullmatch(cell) is None for cell in own) > len(own)
            and 4 * len(set(own)) > most
            for at, own in columns.items()
        }
        if sum(is_text.values()) == 2:
            first, second = found = [at for at in columns if is_text[at]]
            logging.getLogger("scfgjit").info(
                f"{path}: reading columns {first + 1} and {second + 1}"
            )
            return found
    if len(columns) != 2:
        advice = "put their languages in a first row, such as `de` and `en`, and give --raw"
        cause = f"{len(columns)} columns have text, and no header says which two to read; {advice}"
        raise file_error(path, rows[0][0], cause)
    return list(columns)


def read_table(path: PathLike, text: str, languages: Sequence[str]) -> Pairs:
    if not text.strip():
        return Pairs(path)
    if hint := re.match(r'"?sep=(.)"?[ \t;,]*\n', text):  # as Excel reads it
        text = text[hint.end() - 1 :]
    separator = hint[1] if hint else _separator(path, text)
    rows = list(_rows(path, text, separator))
    first, meanings = _header(rows, languages)
    header, rows, pairs = rows[first - 1] if meanings else None, rows[first:], Pairs(path)
    if not rows:
        return pairs
    widths = collections.Counter(len(cells) for _, cells in rows if len(cells) > 1)
    width = (
        len(header[1]) if header else max(widths, key=lambda own: (widths[own], -own), default=1)
    )
    if header is None:
        columns = _text_columns(path, rows, width)
    elif named := _named_columns(meanings, languages):
        columns, pairs.languages = named, (meanings[named[0]][1], meanings[named[1]][1])
    else:
        names = ", ".join(quoted(header[1][at]) for at in meanings)
        raise file_error(path, header[0], f"the columns are {names}; choose two with --raw SRC TGT")
    for line, cells in rows:
        if len(cells) > width and any(map(str.strip, cells[width:])):
            if separator in ",;":  # it would be a guess which one parts the sides
                name = _SEPARATORS[separator]
                cause = f"{len(cells)} cells instead of {width}; put text with {name} in quotes"
                raise file_error(path, line, cause)
            pairs.skipped["having too many cells"] += 1
        elif header is None or cells != header[1]:
            source, target = (cells[at] if at < len(cells) else "" for at in columns)
            pairs.add(source, target, line)
    return pairs
