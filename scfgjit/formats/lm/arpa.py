"""ARPA files to n-gram tables. Python reads the headers, a kernel the entries."""

from __future__ import annotations

import contextlib
import io
import math
import os
import re

import numpy as np

from scfgjit.core.errors import file_error, quoted
from scfgjit.core.jit import entry, kernel
from scfgjit.core.ngram_table import IMPOSSIBLE, MAX_ORDER, Ngrams, NgramTable
from scfgjit.core.structs import Struct, part, scratch
from scfgjit.core.vocabulary import UNKNOWN, Vocabulary, intern_bytes
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.io.signatures import KENLM_MAGIC, in_place_of_lm
from scfgjit.formats.io.streams import BINARY
from scfgjit.formats.lm.checks import checked, warn
from scfgjit.formats.scanner import Malformed, Scanner, decimal, next_line, next_token, rewind

_COUNT = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")
_HEADER = re.compile(rb"\n[ \t]*\\")
_HASH = ord("#")
_MINUS_INFINITY = int.from_bytes(b"-inf", "big")
_INFINITY_END = int.from_bytes(b"inity", "big")
_LOWER_CASE = 0x20
_SLACK = 0.1  # IRSTLM's rounding lifts some log probabilities above 0


class _EntryParser(Struct):
    scanner = part(Scanner)
    vocabulary = part(Vocabulary)
    order: int
    words = scratch(np.int32, 1 << 20)
    probability = scratch(np.float32, 1 << 18)
    backoff = scratch(np.float32, 1 << 18)
    lines = scratch(np.int32, 1 << 18)


@kernel
def _letters(scanner: Scanner, start: int, end: int) -> int:
    letters = 0
    for at in range(start, end):
        letters = letters << 8 | scanner.text[at] | _LOWER_CASE
    return letters


@kernel
def _logarithm(scanner: Scanner) -> float:
    value = decimal(scanner, scanner.start, scanner.end)
    rest, end = scanner.start + 4, scanner.end
    if (
        math.isnan(value)
        and (end == rest or (end == rest + 5 and _letters(scanner, rest, end) == _INFINITY_END))
        and _letters(scanner, scanner.start, rest) == _MINUS_INFINITY
    ):
        return IMPOSSIBLE
    return IMPOSSIBLE if value <= -1e30 else value  # the least float stands for -inf, too


@entry
def _parse_entries(parser: _EntryParser) -> None:
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        if next_token(scanner) and scanner.text[scanner.start] != _HASH:
            probability = _logarithm(scanner)
            if not probability <= _SLACK:
                raise Malformed("{} is not a log probability: a number of at most 0")
            for _ in range(parser.order):
                if not next_token(scanner):
                    raise Malformed("the entry has too few words for its section")
                parser.words.append(
                    intern_bytes(parser.vocabulary, scanner.text, scanner.start, scanner.end)
                )
            backoff = _logarithm(scanner) if next_token(scanner) else 0.0
            if not abs(backoff) < 1e30 or next_token(scanner):
                raise Malformed("{} is not a backoff weight, or the entry has too many words")
            parser.probability.append(probability)
            parser.backoff.append(backoff)
            parser.lines.append(scanner.line)
        next_line(scanner)


class _Reader:
    def __init__(self, path: PathLike, words: Vocabulary) -> None:
        self.path = path
        self.parser = _EntryParser(scanner=Scanner.create(), vocabulary=words)
        self.started = self.ended = False
        self.counts: list[int] = []
        self.table: NgramTable = []
        self.section, self.filled = Ngrams.none(1), 0
        self.has_unigram = np.arange(UNKNOWN + 1) == UNKNOWN  # which always has a probability
        self.capital_unknown = words.intern_all(["<UNK>"])[0]

    def feed(self, line: int, chunk: bytes) -> None:
        start = 0
        while start < len(chunk):
            end = chunk.index(b"\n", start) + 1
            text = chunk[start:end].decode().strip()
            if self.parser.order and not self.ended and not text.startswith("\\"):
                header = _HEADER.search(chunk, start)
                end = header.start() + 1 if header else len(chunk)
                self._entries(line, chunk[start:end])
                line += self.parser.scanner.line
            else:
                if text and not text.startswith("#"):
                    self._header(line, text)
                line += 1
            start = end

    def _header(self, line: int, text: str) -> None:
        order = self.parser.order
        count = _COUNT.fullmatch(text)
        if self.ended:
            raise file_error(self.path, line, f"{quoted(text)} follows \\end\\")
        if not self.started:
            self.started = text == "\\data\\"  # some tools write a banner before it
        elif order == 0 and count and int(count[1]) == len(self.counts) + 1 <= MAX_ORDER:
            self.counts.append(int(count[2]))
        else:
            self.ended = order == len(self.counts)
            expected = "\\end\\" if self.ended else f"\\{order + 1}-grams:"
            if text != expected or not self.counts:
                expected = expected if self.counts else "ngram 1=COUNT"
                raise file_error(self.path, line, f"expected {expected}, found {quoted(text)}")
            if order:
                self._end_section(line)
            self.parser.order += 1

    def _entries(self, line: int, chunk: bytes) -> None:
        parser = self.parser
        with parser.scanner.reading(self.path, line, chunk):
            _parse_entries(parser)
        words = parser.words.array.reshape(-1, parser.order).copy()
        words[words == self.capital_unknown] = UNKNOWN
        self.has_unigram.resize(len(parser.vocabulary), refcheck=False)
        if parser.order == 1:
            self.has_unigram[words] = True
        elif not (known := self.has_unigram[words]).all():
            row, column = np.argwhere(~known)[0]
            word = quoted(parser.vocabulary.spell(words[row, column]))
            raise file_error(
                self.path, line + int(parser.lines[row]), f"the word {word} has no 1-gram"
            )
        self._add(Ngrams(words, parser.probability.array, parser.backoff.array))

    def _add(self, ngrams: Ngrams) -> None:
        order, first = self.parser.order, self.filled
        if first == 0:  # room costs nothing until it is filled; a wrong count is named later
            count = self.counts[order - 1]
            with contextlib.suppress(MemoryError, ValueError):
                self.section = Ngrams(*(np.empty((count, *c.shape[1:]), c.dtype) for c in ngrams))
        self.filled += len(ngrams.words)
        if self.filled <= len(self.section.words):
            for column, added in zip(self.section, ngrams):
                column[first : self.filled] = added

    def _end_section(self, line: int) -> None:
        order, ngrams = self.parser.order, self.section
        found, declared = self.filled, self.counts[order - 1]
        if found != declared:
            raise file_error(
                self.path, line, f"found {found} {order}-grams; the header says {declared}"
            )
        if len(ngrams.words) < found:
            raise MemoryError
        if lifted := np.count_nonzero(ngrams.probability > 0):
            warn(self.path, f"{lifted} {order}-grams have a log probability above 0, read as 0")
            np.minimum(ngrams.probability, 0, out=ngrams.probability)
        self.table.append(ngrams)
        self.section, self.filled = Ngrams.none(order + 1), 0


def _read_kenlm(path: PathLike, file: io.BufferedIOBase, words: Vocabulary) -> NgramTable:
    from scfgjit.formats.lm.kenlm.binary import read_binary

    return checked(path, read_binary(path, file, words), words)


def read_lm(path: PathLike, words: Vocabulary) -> NgramTable:
    """An ARPA file, or one of KenLM's binary files."""
    if os.path.isfile(path):  # a pipe can be read only once
        with contextlib.suppress(OSError), open(path, "rb") as file:  # `read_as` names the cause
            if file.read(len(KENLM_MAGIC)) == KENLM_MAGIC:
                return _read_kenlm(path, file, words)
    reader = _Reader(path, words)
    last_line, guess = 1, None
    for line, chunk in read_as(path, Kind.LM):
        if line == BINARY:
            return _read_kenlm(path, io.BytesIO(chunk), words)
        if line == 1:
            guess = in_place_of_lm(chunk)
        reader.feed(line, chunk)
        last_line = line + chunk.count(b"\n") - 1
    if not reader.started:
        raise file_error(path, 1, guess or "no \\data\\ line: this is not an ARPA or KenLM file")
    if not reader.ended:
        raise file_error(path, last_line, "the file ends before \\end\\; it may be cut short")
    return checked(path, reader.table, words)
