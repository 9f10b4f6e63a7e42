"""Lines of text as rows of word numbers, read a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.structs import Struct, part, scratch
from scfgjit.core.vocabulary import Vocabulary, intern_bytes
from scfgjit.formats.io.files import PathLike, read_chunks, refuse_trees
from scfgjit.formats.scanner import Scanner, next_line, next_token, rewind

_LINES_AT_ONCE = 10_000


class _Encoder(Struct):
    scanner = part(Scanner)
    words = part(Vocabulary)
    numbers = scratch(np.int32, 1 << 21)
    starts = scratch(np.int64, 1 << 17)


@entry
def _encode_chunk(encoder: _Encoder) -> None:
    scanner = encoder.scanner
    rewind(scanner)
    encoder.starts.append(0)
    while scanner.end < len(scanner.text):
        while next_token(scanner):
            word = intern_bytes(encoder.words, scanner.text, scanner.start, scanner.end)
            encoder.numbers.append(word)
        encoder.starts.append(len(encoder.numbers))
        next_line(scanner)


def _encoded(chunks: Iterable[bytes], words: Vocabulary) -> Ragged:
    encoder, parts = _Encoder(words=words), [Ragged.from_rows([])]
    for chunk in chunks:
        encoder.scanner.text.bind(np.frombuffer(chunk, np.uint8))
        _encode_chunk(encoder)
        parts.append(Ragged(encoder.starts.array.copy(), encoder.numbers.array.copy()))
    return Ragged.concatenate(parts)


def encode(lines: Sequence[str], words: Vocabulary) -> Ragged:
    runs = (lines[at : at + _LINES_AT_ONCE] for at in range(0, len(lines), _LINES_AT_ONCE))
    texts = ("".join(line.replace("\n", " ") + "\n" for line in run) for run in runs)
    return _encoded((text.encode(errors="surrogatepass") for text in texts), words)


def read_text(path: PathLike, words: Vocabulary, watch: Callable[[bytes], object] = len) -> Ragged:
    """`watch` sees each chunk: the file may be a pipe, which cannot be read again."""

    def chunks() -> Iterator[bytes]:
        for number, (_, chunk) in enumerate(read_chunks(path)):
            if number == 0:
                refuse_trees(path, chunk.decode().split("\n"))
            watch(chunk)
            yield chunk

    return _encoded(chunks(), words)


def lines_with(text: Ragged, marked: np.ndarray) -> np.ndarray:
    """Which lines have a word that is marked; the marks run parallel to `text.values`."""
    found = np.zeros(len(text), bool)
    found[np.searchsorted(text.starts, np.flatnonzero(marked), "right") - 1] = True
    return found


def only_lines(text: Ragged, kept: np.ndarray) -> Ragged:
    """Unlike `take`, it needs no more than a byte a word beside its result."""
    if kept.all():
        return text
    lengths = text.lengths()
    return Ragged(starts_of(lengths[kept]), text.values[np.repeat(kept, lengths)])
