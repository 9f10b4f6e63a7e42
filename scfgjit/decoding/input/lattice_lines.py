"""Recognises the input lines that are lattices, and reads them into a `LatticeGraph`.

Each word of a lattice is treated as a line of its own would be: it is tokenised and looked up in
the glossary, so it may become several *positions*, the tokens that the search reads. An *overlay*
holds the rules that were given for one line.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.lattice import ArcText, Lattice
from scfgjit.core.recipe import Recipe
from scfgjit.decoding.input.lattice_graph import MAX_ARCS, MAX_NODES, LatticeGraph, SplitWord
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.lattices import looks_like_plf, read_lattice, with_moses_scores
from scfgjit.grammar.overlay import Overlay
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import MarkedLine, read_markup

_MAX_CACHED_WORDS = 1 << 16


class LatticeReader:
    """Reads lattices for one model. Threads can share one."""

    def __init__(self, recipe: Recipe, lexicon: Lexicon) -> None:
        self._recipe, self._lexicon = recipe, lexicon
        self._split_without_glossary = functools.lru_cache(_MAX_CACHED_WORDS)(self._split_word)
        self._has_warned = False

    def _split_word(
        self, word: str, glossary: Glossary | None = None, overlay: Overlay | None = None
    ) -> Sequence[tuple[str, ArcText]]:
        """Return the positions that a word becomes, each with what it stands for in the input."""
        if pipeline := self._lexicon.pipeline:
            # The raw text pipeline is slow to import, and tokenised text needs none of it.
            from scfgjit.decoding.input.raw_lines import split_lattice_word

            return split_lattice_word(pipeline, word, glossary)
        positions, _ = self._lexicon.read_without_guesses(word, markup=False, glossary=glossary)
        positions = self._lexicon.with_guesses(positions, overlay)
        return [
            (position, ArcText(word if at == 0 else "")) for at, position in enumerate(positions)
        ]

    def parse(
        self, line: str | Lattice, is_lattice: bool, markup: bool
    ) -> tuple[Lattice | None, MarkedLine]:
        """Return a line's lattice, or None if it is a sentence, and its markup.

        Unless `is_lattice` is set, a string is taken for a lattice only if it looks like PLF, the
        lattice format of Moses and cdec.
        """
        if not isinstance(line, str):
            return line, MarkedLine([])
        marked = MarkedLine([(line, None)])  # one part, with no forced translation
        # Only `<seg>` around the lattice and `|||` after it count as markup.
        if markup and (line.lstrip()[:4].lower() == "<seg" or ") |||" in line):
            marked = read_markup(line, self._recipe)
        text = "".join(text for text, _ in marked.parts)
        if not (is_lattice or looks_like_plf(text)):
            return None, marked
        try:
            lattice = read_lattice(text)
        except ScfgjitError as error:
            warning = f"{error}; its translation is empty"
            return Lattice(), marked._replace(warnings=(*marked.warnings, warning))
        if self._recipe.lattice.lines == "all":  # a moses.ini that asks for lattice input
            lattice = with_moses_scores(lattice, self._recipe.lattice.word_count_feature)
        return lattice, marked

    def prepare(
        self,
        lattice: Lattice,
        warnings: list[str],
        glossary: Glossary | None = None,
        overlay: Overlay | None = None,
    ) -> LatticeGraph:
        """Return a lattice in the form that the search takes, and add to the line's warnings."""
        split: SplitWord = self._split_without_glossary
        if glossary or overlay:
            split = functools.partial(self._split_word, glossary=glossary, overlay=overlay)
        graph = LatticeGraph.prepare(lattice, split, self._recipe)
        if graph.is_pruned:
            warnings.append(f"the lattice was pruned to {MAX_NODES:,} nodes and {MAX_ARCS:,} arcs")
        if graph.weights.unweighted and not self._has_warned:
            self._has_warned = True
            logging.getLogger("scfgjit").warning(
                f"{graph.weights.unweighted[0]} has no weight, so that score of the arcs is "
                "ignored; give it in --weights, or run `tune --lattice`"
            )
        return graph
