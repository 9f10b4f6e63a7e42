"""Forests in the text of Moses' `-output-search-graph-hypergraph`."""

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
from scfgjit.formats.io.files import replacing, write_text
from scfgjit.formats.printer import Spellings, packed, put, put_real, put_spelling, put_whole
from scfgjit.model.model import Model
from scfgjit.results.forest import Forest
from scfgjit.text.markup import moses_escaped

_PACKERS: dict[str, Callable[[bytes], bytes]] = {
    "gz": functools.partial(gzip.compress, compresslevel=1, mtime=0),
    "bz2": bz2.compress,
}
_BARS, _NODE, _LINE, _OPEN, _SHUT, _BLANK = map(
    packed, (b"||| ", b"# node ", b"\n", b"[", b"] ", b" ")
)


class _Lines(Struct):
    words: Spellings  # each with a blank after it
    names: Spellings  # each with =
    firsts = vector(np.int64)  # per vertex, its first edge
    widths = vector(np.int32)
    starts = vector(np.int64)
    targets = vector(np.int32)
    features = vector(np.float64)
    text = scratch(np.uint8, 1 << 18)


@entry
def _write_vertices(lines: _Lines) -> None:
    out, columns = lines.text, len(lines.names.starts) - 1
    for vertex in range(len(lines.widths)):
        put(out, _NODE)
        put_whole(out, vertex)
        put(out, _LINE)
        put_whole(out, lines.firsts[vertex + 1] - lines.firsts[vertex])
        put(out, _LINE)
        for edge in range(lines.firsts[vertex], lines.firsts[vertex + 1]):
            for at in range(lines.starts[edge], lines.starts[edge + 1]):
                if lines.targets[at] >= 0:
                    put_spelling(out, lines.words, lines.targets[at])
                else:
                    put(out, _OPEN)
                    put_whole(out, ~lines.targets[at])
                    put(out, _SHUT)
            put(out, _BLANK)
            put(out, _BARS)
            for column in range(columns):
                if lines.features[edge * columns + column] != 0:
                    put_spelling(out, lines.names, column)
                    put_real(out, lines.features[edge * columns + column])
                    put(out, _BLANK)
            put(out, _BLANK)
            put(out, _BARS)
            put_whole(out, lines.widths[vertex])
            put(out, _LINE)


def _renamed(recipe: Recipe) -> dict[str, str]:
    """Here, and nowhere else, Moses counts a feature's values from 1."""
    groups = ((group, own) for group, own in recipe.groups.items() if len(own) > 1)
    return {name: f"{group}_{k}" for group, own in groups for k, name in enumerate(own, 1)}


def _escaped(word: str) -> str:
    is_ambiguous = "|||" in word or (word[0], word[-1]) == ("[", "]")
    return moses_escaped(word) if is_ambiguous else word


def forest_text(forest: Forest, recipe: Recipe) -> bytes:
    renamed, vertices = _renamed(recipe), len(forest.spans)
    lines = _Lines(
        words=Spellings.of([f"{_escaped(word)} " for word in forest.words]),
        names=Spellings.of([f"{renamed.get(name, name)}=" for name in forest.feature_names]),
        firsts=np.searchsorted(forest.heads, np.arange(vertices + 1)),
        widths=np.diff(forest.spans).ravel().astype(np.int32),
        starts=forest.starts,
        targets=forest.targets,
        features=forest.features.ravel(),
    )
    _write_vertices(lines)
    head = f"# target ||| features ||| source-covered\n{vertices} {len(forest.heads)}\n"
    return head.encode() + lines.text.array.tobytes()


class ForestFolder:
    """Has `weights`, and a file for each line under its number."""

    def __init__(self, path: str, suffix: str, model: Model) -> None:
        self._path, self._suffix = Path(path), suffix
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error(
                path, None, f"cannot make the folder: {error.strerror}".lower()
            ) from None
        renamed, weights = _renamed(model.recipe), model.recipe.weights
        names = dict.fromkeys([*model.feature_names(), *weights])
        lines = (f"{renamed.get(name, name)} {weights.get(name, 0.0)!r}\n" for name in names)
        write_text(self._path / "weights", "".join(lines))

    def write(self, number: int, text: bytes) -> None:
        with replacing(self._path / f"{number}.{self._suffix}") as file:
            file.write(_PACKERS[self._suffix](text) if self._suffix in _PACKERS else text)
