"""Turn tokenized text into word numbers: a `Ragged` array with a row for each line.

Words that the vocabulary lacks are added to it. A kernel scans the UTF-8 bytes a chunk at a time,
so that a large corpus is never held as Python strings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.structs import Struct, part, scratch
from scfgjit.core.vocabulary import Vocabulary, intern_bytes
from scfgjit.formats.io.files import PathLike, read_chunks, refuse_trees
from scfgjit.formats.scanner import Scanner, next_line, next_token, rewind

_LINES_AT_ONCE = 10_000  # in a chunk that is made from strings


class _Encoder(Struct):
    """The state of `_encode_chunk`. Its scratch vectors are emptied before each call."""

    scanner = part(Scanner)
    words = part(Vocabulary)
    numbers = scratch(np.int32, 1 << 21)  # the words of the current chunk
    starts = scratch(np.int64, 1 << 17)  # per line of the chunk, where it starts in `numbers`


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


def _encode_chunks(chunks: Iterable[bytes], words: Vocabulary) -> Ragged:
    """Encode chunks of whole lines as one text."""
    encoder = _Encoder(words=words)
    parts = [Ragged.from_rows([])]
    for chunk in chunks:
        encoder.scanner.text.bind(np.frombuffer(chunk, np.uint8))
        _encode_chunk(encoder)
        parts.append(Ragged(encoder.starts.array.copy(), encoder.numbers.array.copy()))
    return Ragged.concatenate(parts)


def encode(lines: Sequence[str], words: Vocabulary) -> Ragged:
    """Return a row of word numbers for each string. A line break counts as a space."""
    runs = (lines[at : at + _LINES_AT_ONCE] for at in range(0, len(lines), _LINES_AT_ONCE))
    texts = ("".join(line.replace("\n", " ") + "\n" for line in run) for run in runs)
    return _encode_chunks((text.encode(errors="surrogatepass") for text in texts), words)


def read_text(path: PathLike, words: Vocabulary, watch: Callable[[bytes], object] = len) -> Ragged:
    """Return a row of word numbers for each line of a file.

    `watch` is called with each chunk, for a caller that needs the bytes too, say for a digest: the
    file may be a pipe, which cannot be read again. The default, `len`, has no effect.
    """

    def chunks() -> Iterator[bytes]:
        for number, (_, chunk) in enumerate(read_chunks(path)):
            if number == 0:
                # A file of parse trees is an error here: its labels would be taken for words.
                refuse_trees(path, chunk.decode().split("\n"))
            watch(chunk)
            yield chunk

    return _encode_chunks(chunks(), words)


def lines_with(text: Ragged, marked: np.ndarray) -> np.ndarray:
    """Return, per line, whether it has a marked word. `marked` runs parallel to `text.values`."""
    has_mark = np.zeros(len(text), bool)
    has_mark[np.searchsorted(text.starts, np.flatnonzero(marked), "right") - 1] = True
    return has_mark


def select_lines(text: Ragged, kept: np.ndarray) -> Ragged:
    """Return the lines for which the mask `kept` is true.

    Unlike `Ragged.take`, this needs only one byte per word beside its result.
    """
    if kept.all():
        return text
    lengths = text.lengths()
    return Ragged(starts_from_lengths(lengths[kept]), text.values[np.repeat(kept, lengths)])
