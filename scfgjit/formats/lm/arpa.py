"""Reads a language model into n-gram tables, from an ARPA file or a binary file of KenLM.

For ARPA, Python reads the headers and a compiled kernel parses the entries, a chunk of lines at a
time. An *entry* is the line of one n-gram, and a *section* holds the entries of one order. The
values stay logarithms to base 10. The package `kenlm/` reads the binary files.
"""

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
from scfgjit.formats.io.signatures import KENLM_MAGIC, describe_non_arpa
from scfgjit.formats.io.streams import BINARY
from scfgjit.formats.lm.checks import check_lm, warn
from scfgjit.formats.scanner import Malformed, Scanner, next_line, next_token, parse_decimal, rewind

_COUNT_LINE = re.compile(r"ngram\s+([0-9]{1,9})\s*=\s*([0-9]{1,18})")
_NEXT_HEADER = re.compile(rb"\n[ \t]*\\")
_HASH = ord("#")
# Kernels have no strings, so `-inf` and the rest of `-infinity` are compared as packed integers.
_MINUS_INFINITY = int.from_bytes(b"-inf", "big")
_INFINITY_END = int.from_bytes(b"inity", "big")
_LOWER_CASE_BIT = 0x20
_MAX_LOG_PROBABILITY = 0.1  # IRSTLM's rounding lifts some log probabilities above 0.
_INFINITE = 1e30  # Some tools write -3.4e38 for -inf, so this magnitude counts as infinite.


class _EntryParser(Struct):
    """The input and the output columns of `_parse_entries`, for one chunk of a section.

    The columns are scratch vectors, which are emptied before each call of that kernel.
    """

    scanner = part(Scanner)
    vocabulary = part(Vocabulary)
    order: int  # of the section being read; 0 before the first
    words = scratch(np.int32, 1 << 20)  # `order` word numbers for each entry
    probability = scratch(np.float32, 1 << 18)
    backoff = scratch(np.float32, 1 << 18)
    lines = scratch(np.int32, 1 << 18)  # each entry's line within the chunk, for messages


@kernel
def _packed_lower_case(scanner: Scanner, start: int, end: int) -> int:
    """Return a few bytes of the text in lower case, packed into a big-endian integer."""
    letters = 0
    for at in range(start, end):
        letters = letters << 8 | scanner.text[at] | _LOWER_CASE_BIT
    return letters


@kernel
def _parse_logarithm(scanner: Scanner) -> float:
    """Return the current token's value, or NaN if it is not a number.

    Minus infinity, written as `-inf`, `-infinity` or a huge number, becomes `IMPOSSIBLE` (-99).
    """
    value = parse_decimal(scanner, scanner.start, scanner.end)
    inf_end = scanner.start + 4  # where `-inf` would end
    end = scanner.end
    if (
        math.isnan(value)
        and (
            end == inf_end
            or (end == inf_end + 5 and _packed_lower_case(scanner, inf_end, end) == _INFINITY_END)
        )
        and _packed_lower_case(scanner, scanner.start, inf_end) == _MINUS_INFINITY
    ):
        return IMPOSSIBLE
    return IMPOSSIBLE if value <= -_INFINITE else value


@entry
def _parse_entries(parser: _EntryParser) -> None:
    """Parse the scanner's lines, each a log probability, `order` words and perhaps a backoff."""
    scanner = parser.scanner
    rewind(scanner)
    while scanner.end < len(scanner.text):
        if next_token(scanner) and scanner.text[scanner.start] != _HASH:
            probability = _parse_logarithm(scanner)
            if not probability <= _MAX_LOG_PROBABILITY:
                raise Malformed("{} is not a log probability: a number of at most 0")
            for _ in range(parser.order):
                if not next_token(scanner):
                    raise Malformed("the entry has too few words for its section")
                parser.words.append(
                    intern_bytes(parser.vocabulary, scanner.text, scanner.start, scanner.end)
                )
            backoff = _parse_logarithm(scanner) if next_token(scanner) else 0.0
            if not abs(backoff) < _INFINITE or next_token(scanner):
                raise Malformed("{} is not a backoff weight, or the entry has too many words")
            parser.probability.append(probability)
            parser.backoff.append(backoff)
            parser.lines.append(scanner.line)
        next_line(scanner)


class _Reader:
    """Builds the n-gram table from an ARPA file's chunks, which are fed to it in order."""

    def __init__(self, path: PathLike, words: Vocabulary) -> None:
        self.path = path
        self.parser = _EntryParser(scanner=Scanner.create(), vocabulary=words)
        self.started = False  # whether \data\ has been read
        self.ended = False  # whether \end\ has been read
        self.counts: list[int] = []  # how many n-grams the header declares for each order
        self.table: NgramTable = []  # the finished sections
        self.section = Ngrams.empty(1)  # the preallocated arrays of the section being read
        self.filled = 0  # how many of its entries have been read
        # This is indexed by word. <unk> always has a probability, even if the file lists none.
        self.has_unigram = np.arange(UNKNOWN + 1) == UNKNOWN
        self.capital_unknown = words.intern_all(["<UNK>"])[0]  # It is read as <unk>.

    def feed(self, line: int, chunk: bytes) -> None:
        """Read a chunk of whole lines, the first of which has the number `line`."""
        start = 0
        while start < len(chunk):
            end = chunk.index(b"\n", start) + 1
            text = chunk[start:end].decode().strip()
            if self.parser.order and not self.ended and not text.startswith("\\"):
                # Hand the kernel all the entries up to the next line that starts with `\`.
                header = _NEXT_HEADER.search(chunk, start)
                end = header.start() + 1 if header else len(chunk)
                self._read_entries(line, chunk[start:end])
                line += self.parser.scanner.line
            else:
                if text and not text.startswith("#"):
                    self._read_header_line(line, text)
                line += 1
            start = end

    def _read_header_line(self, line: int, text: str) -> None:
        """Read a line that is no entry: the start, a count, a section's heading or the end."""
        order = self.parser.order
        count = _COUNT_LINE.fullmatch(text)
        if self.ended:
            raise file_error(self.path, line, f"{quoted(text)} follows \\end\\")
        if not self.started:
            self.started = text == "\\data\\"  # Some tools write a banner before it.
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

    def _read_entries(self, line: int, chunk: bytes) -> None:
        """Parse lines that are all entries of the current section, and add them to it."""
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
        self._append_to_section(Ngrams(words, parser.probability.array, parser.backoff.array))

    def _append_to_section(self, ngrams: Ngrams) -> None:
        """Copy the n-grams into the section's arrays, which the first call allocates."""
        first = self.filled
        if first == 0:
            # If the header's count is too large to allocate, the entries are only counted, so
            # that `_end_section` can report their true number.
            count = self.counts[self.parser.order - 1]
            with contextlib.suppress(MemoryError, ValueError):
                self.section = Ngrams(
                    *(np.empty((count, *column.shape[1:]), column.dtype) for column in ngrams)
                )
        self.filled += len(ngrams.words)
        if self.filled <= len(self.section.words):
            for column, added in zip(self.section, ngrams):
                column[first : self.filled] = added

    def _end_section(self, line: int) -> None:
        """Check the finished section against its declared count, and move it to the table."""
        order = self.parser.order
        ngrams = self.section
        declared = self.counts[order - 1]
        if self.filled != declared:
            raise file_error(
                self.path, line, f"found {self.filled} {order}-grams; the header says {declared}"
            )
        if len(ngrams.words) < declared:  # The count was right, but too large to allocate.
            raise MemoryError
        if lifted := np.count_nonzero(ngrams.probability > 0):
            warn(self.path, f"{lifted} {order}-grams have a log probability above 0, read as 0")
            np.minimum(ngrams.probability, 0, out=ngrams.probability)
        self.table.append(ngrams)
        self.section = Ngrams.empty(order + 1)
        self.filled = 0


def _read_kenlm(path: PathLike, file: io.BufferedIOBase, words: Vocabulary) -> NgramTable:
    from scfgjit.formats.lm.kenlm.binary import read_binary

    return check_lm(path, read_binary(path, file, words), words)


def read_lm(path: PathLike, words: Vocabulary) -> NgramTable:
    """Read an ARPA file or a binary file of KenLM, and add its words to the vocabulary."""
    # A plain KenLM file is read in place, block by block. A pipe cannot be peeked at like this.
    if os.path.isfile(path):
        with contextlib.suppress(OSError), open(path, "rb") as file:  # `read_as` will report it.
            if file.read(len(KENLM_MAGIC)) == KENLM_MAGIC:
                return _read_kenlm(path, file, words)
    reader = _Reader(path, words)
    last_line = 1
    guess = None  # a message that says what the file may be, in case it proves not to be ARPA
    for line, chunk in read_as(path, Kind.LM):
        if line == BINARY:  # The chunk is a whole KenLM file, from a pipe or a compressed file.
            return _read_kenlm(path, io.BytesIO(chunk), words)
        if line == 1:
            guess = describe_non_arpa(chunk)
        reader.feed(line, chunk)
        last_line = line + chunk.count(b"\n") - 1
    if not reader.started:
        raise file_error(path, 1, guess or "no \\data\\ line: this is not an ARPA or KenLM file")
    if not reader.ended:
        raise file_error(path, last_line, "the file ends before \\end\\; it may be cut short")
    return check_lm(path, reader.table, words)
