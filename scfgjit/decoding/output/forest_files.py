"""Writes forests in the text format of Moses' `-output-search-graph-hypergraph`.

After a header, each vertex has a comment, the count of its edges, and a line for each edge:

    target words and [vertices] ||| name=value ... ||| count of source positions covered

A forest can have millions of edges, so a kernel writes the lines.
"""

from __future__ import annotations

import bz2
import functools
import gzip
from collections.abc import Callable
from pathlib import Path

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.jit import entry
from scfgjit.core.recipe import Recipe
from scfgjit.core.structs import Struct, scratch, vector
from scfgjit.formats.io.files import atomic_write, write_text
from scfgjit.formats.printer import Spellings, pack_bytes, put, put_integer, put_real, put_spelling
from scfgjit.model.model import Model
from scfgjit.results.forest import Forest
from scfgjit.text.markup import moses_escape

_COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "gz": functools.partial(gzip.compress, compresslevel=1, mtime=0),
    "bz2": bz2.compress,
}
# Short texts, each packed into an integer that `put` can append.
_BARS, _NODE, _NEWLINE, _OPEN, _CLOSE, _BLANK = map(
    pack_bytes, (b"||| ", b"# node ", b"\n", b"[", b"] ", b" ")
)


class _ForestWriter(Struct):
    """A `Forest` as vectors, and the text that is made of it."""

    words: Spellings  # each with a blank after it
    feature_names: Spellings  # each with "=" after it
    first_edges = vector(np.int64)  # vertex v has the edges from entry v up to entry v + 1
    widths = vector(np.int32)  # per vertex, the length of its span
    starts = vector(np.int64)  # per edge, where its symbols start in `targets`
    targets = vector(np.int32)  # the edges' target sides: a word, or ~v for child vertex v
    features = vector(np.float64)  # [edge * count of features + feature]
    text = scratch(np.uint8, 1 << 18)  # the result


@entry
def _write_vertices(writer: _ForestWriter) -> None:
    out = writer.text
    feature_count = len(writer.feature_names.starts) - 1
    for vertex in range(len(writer.widths)):
        put(out, _NODE)
        put_integer(out, vertex)
        put(out, _NEWLINE)
        put_integer(out, writer.first_edges[vertex + 1] - writer.first_edges[vertex])
        put(out, _NEWLINE)
        for edge in range(writer.first_edges[vertex], writer.first_edges[vertex + 1]):
            for at in range(writer.starts[edge], writer.starts[edge + 1]):
                if writer.targets[at] >= 0:
                    put_spelling(out, writer.words, writer.targets[at])
                else:
                    put(out, _OPEN)
                    put_integer(out, ~writer.targets[at])
                    put(out, _CLOSE)
            put(out, _BLANK)
            put(out, _BARS)
            for column in range(feature_count):
                if writer.features[edge * feature_count + column] != 0:
                    put_spelling(out, writer.feature_names, column)
                    put_real(out, writer.features[edge * feature_count + column])
                    put(out, _BLANK)
            put(out, _BLANK)
            put(out, _BARS)
            put_integer(out, writer.widths[vertex])
            put(out, _NEWLINE)


def _moses_names(recipe: Recipe) -> dict[str, str]:
    """Map the features of each multi-valued feature function to their names in a forest file.

    In this format alone, Moses numbers a function's values from 1, as in `TranslationModel0_1`.
    """
    return {
        name: f"{group}_{k}"
        for group, names in recipe.kbest.feature_groups.items()
        if len(names) > 1
        for k, name in enumerate(names, 1)
    }


def _escaped(word: str) -> str:
    """Escape a word that a reader would take for a field separator or a vertex."""
    is_ambiguous = "|||" in word or (word[0], word[-1]) == ("[", "]")
    return moses_escape(word) if is_ambiguous else word


def forest_text(forest: Forest, recipe: Recipe) -> bytes:
    """Return the contents of a forest's file, not yet compressed."""
    renamed = _moses_names(recipe)
    vertices = len(forest.spans)
    writer = _ForestWriter(
        words=Spellings.of([f"{_escaped(word)} " for word in forest.words]),
        feature_names=Spellings.of(
            [f"{renamed.get(name, name)}=" for name in forest.feature_names]
        ),
        first_edges=np.searchsorted(forest.heads, np.arange(vertices + 1)),
        widths=np.diff(forest.spans).ravel().astype(np.int32),
        starts=forest.starts,
        targets=forest.targets,
        features=forest.features.ravel(),
    )
    _write_vertices(writer)
    head = f"# target ||| features ||| source-covered\n{vertices} {len(forest.heads)}\n"
    return head.encode() + writer.text.array.tobytes()


class ForestFolder:
    """The output folder for forests: a file `weights`, and a file `NUMBER.SUFFIX` for each line."""

    def __init__(self, path: str, suffix: str, model: Model) -> None:
        self._path, self._suffix = Path(path), suffix
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error(
                path, None, f"cannot make the folder: {error.strerror}".lower()
            ) from None
        renamed = _moses_names(model.recipe)
        weights = model.recipe.weights
        names = dict.fromkeys([*model.feature_names(), *weights])
        lines = (f"{renamed.get(name, name)} {weights.get(name, 0.0)!r}\n" for name in names)
        write_text(self._path / "weights", "".join(lines))

    def write(self, number: int, text: bytes) -> None:
        """Write the forest of one line, compressed if the suffix says so."""
        with atomic_write(self._path / f"{number}.{self._suffix}") as file:
            file.write(_COMPRESSORS[self._suffix](text) if self._suffix in _COMPRESSORS else text)
