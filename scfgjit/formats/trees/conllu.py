"""Reads CoNLL-U, the format of Universal Dependencies and of parsers such as UDPipe and Stanza.

A sentence is a block of lines, one for each word, and a blank line ends it. Of a line's ten columns
we use the word's number, its form, its part of speech, its head's number and its relation:

    1   She     she     PRON    PRP     _   2   nsubj   _   _
    2   left    leave   VERB    VBD     _   0   root    _   _
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable, Iterator

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.trees.brackets import MalformedTree, ParsedSentence
from scfgjit.formats.trees.dependencies import Word, constituents

_ID, _FORM, _LEMMA, _UPOS, _XPOS, _FEATS, _HEAD, _DEPREL = range(8)
_MAX_WORDS = 5000  # far more than a sentence that training takes
_FIRST_ROW = re.compile(r"[0-9]+(?:[-.][0-9]+)?[\t ]+\S")
_RANGE = re.compile(r"([0-9]{1,9})-([0-9]{1,9})")
_NOT_IN_LABELS = re.compile(r"[\s()\[\]]")


def is_conllu(lines: Iterable[str]) -> bool:
    """Return whether the first line that is neither blank nor a comment is a row of CoNLL-U."""
    rows = (line for line in lines if line.strip() and not line.startswith("#"))
    first = next(rows, "")
    # A line of Moses' XML with span tags may start with a number too.
    return _FIRST_ROW.match(first) is not None and "<tree" not in first


def _columns(line: str) -> list[str]:
    """Split a row at its tabs or, if an editor has replaced those, at its spaces."""
    columns = line.split("\t") if "\t" in line else line.split()
    if len(columns) <= _DEPREL:
        raise MalformedTree(f"the row has {len(columns)} columns, but CoNLL-U has 10")
    return columns


@functools.lru_cache(1 << 12)
def _tag_and_relation(universal_tag: str, other_tag: str, relation: str) -> tuple[str, str]:
    """Return a word's label, and its relation without a subtype. A corpus has few distinct ones."""
    tag = universal_tag if universal_tag != "_" else other_tag
    tag = _NOT_IN_LABELS.sub("-", tag.upper()) if tag not in ("_", "") else "X"
    return tag, relation.partition(":")[0].lower()


def _word(columns: list[str], word_count: int) -> Word:
    head = columns[_HEAD]
    if not (head.isdecimal() and len(head) < 10 and int(head) <= word_count):
        raise MalformedTree(f"the head {quoted(head)} is neither 0 nor the number of a word")
    tag, relation = _tag_and_relation(columns[_UPOS], columns[_XPOS], columns[_DEPREL])
    return Word(tag, int(head) - 1, relation)


def _sentence(path: PathLike, rows: list[tuple[int, str]]) -> ParsedSentence | None:
    """Parse the numbered rows of one sentence. Return None if the parser gave it no heads."""
    word_rows: list[tuple[int, list[str]]] = []
    contractions: list[tuple[int, int, str]] = []  # the range of their words, and their spelling
    words: list[Word] = []
    line_number = rows[0][0]
    try:
        for line_number, line in rows:
            columns = _columns(line)
            if columns[_ID] == str(len(word_rows) + 1):
                word_rows.append((line_number, columns))
            elif span := _RANGE.fullmatch(columns[_ID]):
                contractions.append((int(span[1]) - 1, int(span[2]), columns[_FORM]))
            elif "." not in columns[_ID]:  # a number such as 8.1 is an elided word
                raise MalformedTree(
                    f"expected word {len(word_rows) + 1}, but found {quoted(columns[_ID])}; "
                    "a blank line must end each sentence"
                )
        if len(word_rows) > _MAX_WORDS or all(row[_HEAD] == "_" for _, row in word_rows):
            return None
        for line_number, columns in word_rows:  # noqa: B007  (an error names this line)
            words.append(_word(columns, len(word_rows)))
        line_number = rows[0][0]
        tree = constituents(words)
    except MalformedTree as error:
        raise file_error(path, line_number, str(error)) from None

    # A text may have a contraction such as `del` as it is written, or as its words `de el`. As it
    # is written, it stands at the place of its first word, and the other words get no letters.
    forms = [columns[_FORM] for _, columns in word_rows]
    as_written = list(forms)
    for first, end, spelling in contractions:
        if 0 <= first < end <= len(forms) and "".join(forms[first:end]) != spelling:
            as_written[first:end] = [spelling, *[""] * (end - first - 1)]
    return ParsedSentence(tree, [forms] if as_written == forms else [as_written, forms])


def read_conllu(path: PathLike, lines: Iterable[str]) -> Iterator[ParsedSentence]:
    """Yield the sentences in a file's lines as constituent trees. `path` is for messages."""
    numbered = (row for row in enumerate(lines, 1) if not row[1].startswith("#"))
    for is_filled, rows in itertools.groupby(numbered, lambda row: bool(row[1].strip())):
        if is_filled and (sentence := _sentence(path, list(rows))):
            yield sentence
