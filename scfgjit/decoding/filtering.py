"""Finds the rules of a model that some lines of input can use, to filter a grammar for them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from scfgjit.decoding.input.lattice_lines import LatticeReader
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.model.model import Model
from scfgjit.search.costs.listings import rules_of
from scfgjit.search.parsing.pattern_finder import PatternFinder


def matching_rules(model: Model, lines: Iterable[str]) -> np.ndarray:
    """Return for each rule whether its source side matches some line, ignoring its labels."""
    finder = PatternFinder(model.search_space())
    lexicon = Lexicon(model)
    lattices = LatticeReader(model.recipe, lexicon)
    # A pattern is a source side without its gaps' labels. Many rules may share one.
    pattern_matches = np.zeros(len(model.grammar.patterns), bool)
    for line in lines:
        # `positions` are the words to match. For a lattice, `arcs` says how they connect.
        parsed, _ = lattices.parse(line, is_lattice=False, markup=True)
        if parsed is not None:
            lattice = lattices.prepare(parsed, warnings=[])
            positions, arcs = lattice.words(), lattice.rows()
        else:
            positions, arcs = lexicon.read(line)[0], None
        pattern_matches[finder.patterns(lexicon.encode(positions).words, arcs)] = True
    rule_matches = np.zeros(len(model.rules), bool)
    rule_matches[rules_of(model.grammar, np.flatnonzero(pattern_matches)).values] = True
    return rule_matches
