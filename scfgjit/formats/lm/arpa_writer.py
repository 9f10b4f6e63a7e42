"""Writes n-gram tables as an ARPA file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.structs import Struct, scratch, vector
from scfgjit.formats.printer import ROWS_PER_CHUNK, Spellings, put_real, put_spelling

_TAB, _SPACE, _NEWLINE = b"\t \n"


class _Writer(Struct):
    """The n-grams of one order, and the buffer into which `_write_entries` prints them."""

    spellings: Spellings
    order: int
    words = vector(np.int32)  # `order` word numbers for each n-gram: the table's rows, flattened
    probability = vector(np.float32)
    backoff = vector(np.float32)
    out = scratch(np.uint8, 1 << 22)  # Being scratch, it is emptied before each `_write_entries`.


@entry
def _write_entries(writer: _Writer, first: int, end: int) -> None:
    """Print a line for each n-gram from `first` up to `end`. A backoff of 0 is left out."""
    out = writer.out
    for row in range(first, end):
        put_real(out, writer.probability[row])
        for at in range(writer.order):
            out.append(_SPACE if at else _TAB)
            put_spelling(out, writer.spellings, writer.words[row * writer.order + at])
        if writer.backoff[row] != 0:
            out.append(_TAB)
            put_real(out, writer.backoff[row])
        out.append(_NEWLINE)


def write_arpa(file: BinaryIO, table: NgramTable, words: Sequence[str]) -> None:
    """Write the table in ARPA format. `words` spells each word number."""
    counts = "".join(
        f"ngram {order}={len(ngrams.words)}\n" for order, ngrams in enumerate(table, 1)
    )
    file.write(f"\\data\\\n{counts}".encode())
    spellings = Spellings.of(words)
    for order, ngrams in enumerate(table, 1):
        file.write(f"\n\\{order}-grams:\n".encode())
        writer = _Writer(spellings=spellings, order=order, **ngrams._asdict())
        for first in range(0, len(ngrams.words), ROWS_PER_CHUNK):
            _write_entries(writer, first, min(first + ROWS_PER_CHUNK, len(ngrams.words)))
            file.write(writer.out.array.data)
    file.write(b"\n\\end\\\n")
