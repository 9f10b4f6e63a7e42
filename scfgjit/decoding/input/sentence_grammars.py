"""Reads the rule files that a line names in `<seg grammar="...">` into an overlay."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.recipe import Recipe
from scfgjit.extraction.scoring import SCORES
from scfgjit.formats.io.files import using_encoding
from scfgjit.formats.rules.reader import RuleFile, RuleReader, RuleSource, value_stem
from scfgjit.grammar.overlay import Overlay, OverlayBuilder, overlay_table
from scfgjit.model.model import Model

_MAX_NAMES = 1 << 18  # words and features of earlier files that a reader keeps numbers for
_NAMES_SHOWN = 5
_QUOTED = re.compile(r"""(?<= )['"].*['"]""")


def _file_like_the_models(recipe: Recipe) -> RuleFile:
    """Return how to read a file so that its unnamed values are those of the model's first table."""
    owner = overlay_table(recipe).owner
    if (
        recipe.tool == "moses" and owner in recipe.kbest.feature_groups
    ):  # a moses.ini names its tables
        return RuleFile("", recipe.tool, owner)
    # A model of `train` has names of its own for the four scores of a Moses rule.
    is_trained = recipe.tool == "moses" and all(name in recipe.weights for name in SCORES)
    value_names = SCORES if is_trained else ()
    return RuleFile("", recipe.tool, value_stem(recipe.tool, owner), value_names=value_names)


class SentenceGrammarReader:
    """Makes overlays for one model from rule files. It serves one thread at a time."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._last: tuple[list[list[tuple[int, bytes]]], Overlay] | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        model = self._model
        self._builder = OverlayBuilder(model.symbols, model.grammar)
        self._reader = RuleReader(_file_like_the_models(model.recipe), self._builder.symbols)

    def read(
        self, paths: Sequence[str], encoding: str | None, warnings: list[str]
    ) -> Overlay | None:
        """Return the overlay of all these files, or None with a warning if one cannot be read."""
        symbols = self._builder.symbols
        if len(symbols.words) + len(symbols.labels) + len(symbols.features) > _MAX_NAMES:
            self._start_afresh()
        try:
            for path in paths:
                if not os.path.isfile(path):  # a pipe or a device could stop the stream
                    raise file_error(path, None, "no such file")
            with using_encoding(encoding):
                overlay = self._overlay_of(list(map(RuleSource, paths)))
        except ScfgjitError as error:
            # Whoever wrote the line may have no right to see what is in the file.
            warnings.append(f"{_QUOTED.sub('...', str(error))}; translating without its grammars")
            return None
        weights = self._model.recipe.weights
        if unweighted := [name for name in overlay.features.names if name not in weights]:
            names = " ".join(unweighted[:_NAMES_SHOWN]) + (
                " ..." if unweighted[_NAMES_SHOWN:] else ""
            )
            warnings.append(f"these features of its grammar have no weight, so count 0: {names}")
        return overlay

    def _overlay_of(self, sources: list[RuleSource]) -> Overlay:
        """Build the overlay, unless the files hold what those of the last line held."""
        contents = [list(source.chunks) for source in sources]
        if self._last is None or self._last[0] != contents:
            for source, chunks in zip(sources, contents):
                source.chunks = chunks
            parts = (part for source in sources for part in self._reader.read_columns(source))
            self._last = contents, self._builder.build(parts)
        return self._last[1]
