"""Reads the rule files that a line names in `<seg grammar="...">` into an overlay.

An *overlay* holds rules that the search uses for one line only, beside those of the model.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.recipe import Recipe
from scfgjit.core.rule_table import RuleColumns
from scfgjit.extraction.scoring import SCORES
from scfgjit.formats.io.files import PathLike, using_encoding
from scfgjit.formats.rules.reader import RuleFile, RuleReader, RuleSource, value_stem
from scfgjit.grammar.overlay import Overlay, OverlayBuilder, overlay_table
from scfgjit.model.model import Model

# A reader keeps the words, labels and features of earlier files, and forgets them past this many.
_MAX_NAMES = 1 << 18
_NAMES_SHOWN = 5  # in the warning about features without a weight
# The part of an error message that quotes from the file.
_QUOTED = re.compile(r"""(?<= )['"].*['"]""")


def _rule_file_format(recipe: Recipe) -> RuleFile:
    """Return how to read a line's rule files, as a `RuleFile` with an empty path.

    Values without a name get the feature names that they have in the model's first table.
    """
    owner = overlay_table(recipe).owner  # the name of that table in the model's config
    if recipe.tool == "moses" and owner in recipe.kbest.feature_groups:  # from a moses.ini
        return RuleFile("", recipe.tool, owner)
    if recipe.tool == "cdec":  # only a model from a cdec.ini has references in its input
        return RuleFile("", "cdec", value_stem("cdec"), strict_cdec=recipe.input.has_references)
    # A model that `scfgjit train` made has special names for the four scores of a Moses rule.
    is_trained = recipe.tool == "moses" and all(name in recipe.weights for name in SCORES)
    value_names = SCORES if is_trained else ()
    return RuleFile("", recipe.tool, value_stem(recipe.tool, owner), value_names=value_names)


class _ReadFiles(NamedTuple):
    """The files of one line, with the overlay and the warnings that reading them gave."""

    contents: list[tuple[PathLike, list[tuple[int, bytes]]]]  # each file's path and chunks of text
    overlay: Overlay
    warnings: list[str]


class SentenceGrammarReader:
    """Makes overlays for one model from rule files. It serves one thread at a time."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._format = _rule_file_format(model.recipe)
        # The number of scores that a rule of a Moses model has; 0 if the model does not say.
        scores_in_config = model.recipe.kbest.feature_groups.get(self._format.name, ())
        self._score_count = len(self._format.value_names or scores_in_config)
        self._last: _ReadFiles | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        model = self._model
        self._builder = OverlayBuilder(model.symbols, model.grammar)
        self._reader = RuleReader(self._format, self._builder.symbols)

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
                last_read = self._read_unless_unchanged(list(map(RuleSource, paths)))
        except ScfgjitError as error:
            # Whoever wrote the line may have no right to see what is in the file.
            warnings.append(f"{_QUOTED.sub('...', str(error))}; translating without its grammars")
            return None
        warnings += last_read.warnings
        return last_read.overlay

    def _read_unless_unchanged(self, sources: list[RuleSource]) -> _ReadFiles:
        """Build the overlay, unless the files have the same paths and contents as last time."""
        contents = [(source.path, list(source.chunks)) for source in sources]
        if self._last is not None and self._last.contents == contents:
            return self._last
        for source, (_, chunks) in zip(sources, contents):
            source.chunks = chunks  # reading has used them up
        warnings: list[str] = []
        overlay = self._builder.build(self._read_parts(sources, warnings))
        weights = self._model.recipe.weights
        if unweighted := [name for name in overlay.features.names if name not in weights]:
            if len(unweighted) > _NAMES_SHOWN:
                unweighted[_NAMES_SHOWN:] = ["..."]
            names = " ".join(unweighted)
            warnings.append(f"these features of its grammar have no weight, so count 0: {names}")
        self._last = _ReadFiles(contents, overlay, warnings)
        return self._last

    def _read_parts(self, sources: list[RuleSource], warnings: list[str]) -> Iterator[RuleColumns]:
        """Yield the rules of the files, and warn where their scores may mislead."""
        for source in sources:
            yield from self._reader.read_columns(source, warnings.append)
            if self._format.tool != "moses" or source.syntax is None:
                continue
            if source.syntax != "moses":
                warnings.append(
                    f"{source.path}: the rules are not in Moses' format, so their values are read "
                    "as costs, by position and whatever their names"
                )
            elif self._reader.score_count < self._score_count:
                warnings.append(
                    f"{source.path}: the rules have {self._reader.score_count} of the model's "
                    f"{self._score_count} scores; the rest count as a probability of 1"
                )
