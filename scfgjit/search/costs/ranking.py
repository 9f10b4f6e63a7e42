"""A grammar with the listings of all its patterns made anew."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from scfgjit.core.limits import require_room
from scfgjit.core.mapped import release
from scfgjit.core.structs import Struct, Vector
from scfgjit.grammar.builder import Groups
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import listed, rules_of
from scfgjit.search.costs.weighing import Weighing, Weights


def with_vectors(grammar: Grammar, **values: np.ndarray) -> Grammar:
    fields = ((name, getattr(grammar, name)) for name in grammar.layout)
    own: dict[str, Struct | np.ndarray] = {
        name: field.array if isinstance(field, Vector) else field for name, field in fields
    }
    return Grammar(**own | values).freeze()


def groups_of(grammar: Grammar, only_kept: bool = False) -> Groups:
    """In the order of the listings, which is nearly that of the rules."""
    starts = grammar.patterns.array["listing"]
    patterns = np.flatnonzero(starts).astype(np.int32)
    patterns = patterns[np.argsort(starts[patterns])]
    return Groups(patterns, rules_of(grammar, patterns, only_kept))


def ranked(
    grammar: Grammar, groups: Groups, weigh: Callable[[Grammar], Weights], lms: LanguageModels
) -> Grammar:
    patterns, done = grammar.patterns.array, 0
    patterns = patterns if patterns.flags.writeable else patterns.copy()
    weighing = Weighing(weights=weigh(with_vectors(grammar)), scorer=Scorer.of(lms))
    whole = bytearray(1)  # no listing starts at 0; unlike an array, it grows with no copy
    for listings, starts in listed(weighing, groups.rules):
        require_room("bytes of listings", len(whole) + len(listings))
        patterns["listing"][groups.patterns[done : done + len(starts)]] = len(whole) + starts
        whole += listings.data
        done += len(starts)
        release(grammar.rules.data.array)
    return with_vectors(grammar, patterns=patterns, listings=np.frombuffer(whole, np.uint8))
