"""Read a word alignment in the Pharaoh format: a line like `0-0 1-2` for each sentence pair.

The source position comes first, and both count from 0. In memory a link is one integer,
`source << LINK_BITS | target`.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.jit import entry, inline
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.extraction.corpus import Corpus
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.scanner import (
    Malformed,
    Scanner,
    find_byte,
    next_line,
    next_token,
    parse_digits,
    rewind,
)

_DASH = ord("-")


class _Reader(Struct):
    """The state of `_read_chunk`. Its scratch vectors are emptied before each call."""

    scanner = part(Scanner)  # holds the chunk of the file that is being read
    lines = vector(np.int64)  # per pair of the corpus, its line; other lines are skipped
    # Where each sentence of the corpus starts. These give the lengths, to check the links against.
    source_starts = vector(np.int64)
    target_starts = vector(np.int64)
    pair: int  # the next pair to read
    links = scratch(np.int32, 1 << 21)  # the links of the chunk
    starts = scratch(np.int64, 1 << 17)  # per pair of the chunk, where its links start in `links`


@inline
def _insert(reader: _Reader, link: int) -> None:
    """Insert a link into the current pair's sorted links, unless it is there already."""
    links = reader.links
    first = reader.starts[len(reader.starts) - 1]
    at = len(links)
    while at > first and links[at - 1] > link:
        at -= 1
    if at == first or links[at - 1] != link:
        last = links.grow(1)
        while last > at:
            links[last] = links[last - 1]
            last -= 1
        links[at] = link


@entry
def _read_chunk(reader: _Reader, first_line: int) -> bool:
    """Parse the scanner's chunk, which starts at `first_line`, counted from 0.

    Return False if a link points outside its sentence pair. The scanner is then left on that link.
    """
    scanner = reader.scanner
    source_starts, target_starts = reader.source_starts, reader.target_starts
    rewind(scanner)
    reader.starts.append(0)
    while scanner.end < len(scanner.text) and reader.pair < len(reader.lines):
        pair = reader.pair
        if reader.lines[pair] == first_line + scanner.line:
            while next_token(scanner):
                dash = find_byte(scanner.text, _DASH, scanner.start, scanner.end)
                source = parse_digits(scanner.text, scanner.start, dash)
                target = parse_digits(scanner.text, dash + 1, scanner.end)
                if min(source, target) == NONE:  # NONE is -1, for text that is not a number
                    # `scanner.reading` puts the current token in place of {}.
                    raise Malformed("{} is not a link such as 0-1")
                if (
                    source >= source_starts[pair + 1] - source_starts[pair]
                    or target >= target_starts[pair + 1] - target_starts[pair]
                ):
                    return False
                _insert(reader, source << LINK_BITS | target)
            reader.starts.append(len(reader.links))
            reader.pair += 1
        next_line(scanner)
    return True


def read_links(path: PathLike, corpus: Corpus) -> Ragged:
    """Return a row of links for each pair of the corpus, sorted and without repeats."""
    reader = _Reader(
        lines=corpus.lines, source_starts=corpus.source.starts, target_starts=corpus.target.starts
    )
    scanner = reader.scanner

    def read(first_line: int, chunk: bytes) -> Ragged:
        with scanner.reading(path, first_line, chunk):
            if _read_chunk(reader, first_line - 1):
                return Ragged(reader.starts.array.copy(), reader.links.array.copy())
        link = chunk[scanner.start : scanner.end].decode()
        source_length = len(corpus.source.row(reader.pair))
        target_length = len(corpus.target.row(reader.pair))
        sizes = f"{source_length} source and {target_length} target words"
        cause = f"the link {link} points outside the pair's {sizes}"
        raise file_error(path, first_line + scanner.line, cause)

    return Ragged.concatenate(corpus.read_beside(path, read))
