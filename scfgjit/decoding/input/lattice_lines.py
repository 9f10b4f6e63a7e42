"""Which lines are lattices, and what becomes of their words."""

from __future__ import annotations

import functools
import logging
from collections.abc import Sequence

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.lattice import Lattice, Spelling
from scfgjit.core.recipe import Recipe
from scfgjit.decoding.input.lattice_graph import MOST_ARCS, MOST_NODES, LatticeGraph
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.lattices import as_moses_reads, looks_like_plf, read_lattice
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import Marked, read_markup

_REMEMBERED = 1 << 16


class LatticeReader:
    """Threads can share one."""

    def __init__(self, recipe: Recipe, lexicon: Lexicon) -> None:
        self._recipe, self._lexicon = recipe, lexicon
        self._plain = functools.lru_cache(_REMEMBERED)(self._positions)
        self._has_warned = False

    def _positions(
        self, word: str, glossary: Glossary | None = None
    ) -> Sequence[tuple[str, Spelling]]:
        if pipeline := self._lexicon.pipeline:
            from scfgjit.decoding.input.raw_lines import spelled_out

            return spelled_out(pipeline, word, glossary)
        positions = self._lexicon.read(word, False, glossary)[0]
        return [(own, Spelling(word * (at == 0))) for at, own in enumerate(positions)]

    def _parsed(self, line: str, is_wanted: bool, markup: bool) -> tuple[Lattice | None, Marked]:
        marked = Marked([(line, None)])
        if markup and (line.lstrip()[:4].lower() == "<seg" or ") |||" in line):
            marked = read_markup(line, self._recipe)
        text = "".join(text for text, _ in marked.parts)
        if not (is_wanted or looks_like_plf(text)):
            return None, marked
        try:
            lattice = read_lattice(text)
        except ScfgjitError as error:
            warning = f"{error}; its translation is empty"
            return Lattice(), marked._replace(warnings=(*marked.warnings, warning))
        if self._recipe.lattices == "all":
            lattice = as_moses_reads(lattice, self._recipe.arc_word_feature)
        return lattice, marked

    def read(
        self, line: str | Lattice, is_wanted: bool, markup: bool, glossary: Glossary | None
    ) -> tuple[LatticeGraph, Marked] | None:
        """None for a sentence."""
        lattice, marked = (
            self._parsed(line, is_wanted, markup) if isinstance(line, str) else (line, Marked([]))
        )
        if lattice is None:
            return None
        split = functools.partial(self._positions, glossary=glossary) if glossary else self._plain
        graph = LatticeGraph.of(lattice, split, self._recipe)
        if graph.is_pruned:
            warning = f"the lattice was pruned to {MOST_NODES:,} nodes and {MOST_ARCS:,} arcs"
            marked = marked._replace(warnings=(*marked.warnings, warning))
        if graph.weights.lacking and not self._has_warned:
            self._has_warned = True
            logging.getLogger("scfgjit").warning(
                f"{graph.weights.lacking[0]} has no weight, so that score of the arcs is ignored; "
                "give it in --weights, or run `tune --lattice`"
            )
        return graph, marked
