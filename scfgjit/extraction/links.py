"""A word alignment, from lines of `0-0 1-2` with the source first."""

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
    next_line,
    next_token,
    position_of,
    rewind,
    whole_number,
)

_DASH = ord("-")


class _Reader(Struct):
    scanner = part(Scanner)
    lines = vector(np.int64)  # of the pairs
    source_starts = vector(np.int64)
    target_starts = vector(np.int64)
    pair: int  # the next one
    links = scratch(np.int32, 1 << 21)
    starts = scratch(np.int64, 1 << 17)


@inline
def _insert(reader: _Reader, link: int) -> None:
    links, first, at = reader.links, reader.starts[len(reader.starts) - 1], len(reader.links)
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
    """False if it stopped at a link that points outside its pair."""
    scanner, sources, targets = reader.scanner, reader.source_starts, reader.target_starts
    rewind(scanner)
    reader.starts.append(0)
    while scanner.end < len(scanner.text) and reader.pair < len(reader.lines):
        pair = reader.pair
        if reader.lines[pair] == first_line + scanner.line:
            while next_token(scanner):
                dash = position_of(scanner.text, _DASH, scanner.start, scanner.end)
                source = whole_number(scanner.text, scanner.start, dash)
                target = whole_number(scanner.text, dash + 1, scanner.end)
                if min(source, target) == NONE:
                    raise Malformed("{} is not a link such as 0-1")
                if (
                    source >= sources[pair + 1] - sources[pair]
                    or target >= targets[pair + 1] - targets[pair]
                ):
                    return False
                _insert(reader, source << LINK_BITS | target)
            reader.starts.append(len(reader.links))
            reader.pair += 1
        next_line(scanner)
    return True


def read_links(path: PathLike, corpus: Corpus) -> Ragged:
    """Each row comes out sorted, without repeats."""
    reader = _Reader(
        lines=corpus.lines, source_starts=corpus.source.starts, target_starts=corpus.target.starts
    )
    scanner = reader.scanner

    def read(first_line: int, chunk: bytes) -> Ragged:
        with scanner.reading(path, first_line, chunk):
            if _read_chunk(reader, first_line - 1):
                return Ragged(reader.starts.array.copy(), reader.links.array.copy())
        link = chunk[scanner.start : scanner.end].decode()
        source, target = (len(side.row(reader.pair)) for side in (corpus.source, corpus.target))
        sizes = f"{source} source and {target} target words"
        cause = f"the link {link} points outside the pair's {sizes}"
        raise file_error(path, first_line + scanner.line, cause)

    return Ragged.concatenate(corpus.read_beside(path, read))
