"""Sorts the rules of every source side of a grammar, when a model is built or saved.

A *pattern* is a source side with unlabelled gaps. Its *listing* (listings.py) holds its rules, best
first under the current weights. relisting.py is the lazy counterpart, which lists only the patterns
that a sentence matches.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from scfgjit.core.limits import require_room
from scfgjit.core.mapped import release_pages
from scfgjit.core.structs import Struct, Vector
from scfgjit.grammar.builder import RulesByPattern
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.carry import Scorer
from scfgjit.lm.tables import LanguageModels
from scfgjit.search.costs.listings import make_listings, rules_of
from scfgjit.search.costs.weighing import Weighing, Weights


def replace_fields(grammar: Grammar, **replacements: np.ndarray) -> Grammar:
    """Return a frozen grammar that has the given fields replaced, and shares all others."""
    fields = ((name, getattr(grammar, name)) for name in grammar.layout)
    current: dict[str, Struct | np.ndarray] = {
        name: field.array if isinstance(field, Vector) else field for name, field in fields
    }
    return Grammar(**current | replacements).freeze()


def rules_by_pattern(grammar: Grammar, only_kept: bool = False) -> RulesByPattern:
    """Return each pattern that has rules, with all its rules or only those that the limits keep.

    The patterns are in the order of their listings, which is nearly that of the rules.
    """
    listing_starts = grammar.patterns.array["listing"]  # 0 for a pattern without rules
    patterns = np.flatnonzero(listing_starts).astype(np.int32)
    patterns = patterns[np.argsort(listing_starts[patterns])]
    return RulesByPattern(patterns, rules_of(grammar, patterns, only_kept))


def with_new_listings(
    grammar: Grammar,
    groups: RulesByPattern,
    weights_for: Callable[[Grammar], Weights],
    lms: LanguageModels,
) -> Grammar:
    """Return the grammar with a new listing for each pattern of `groups`.

    `groups` has the rules of each pattern, and `weights_for` gives the weights to sort them by. If
    the grammar's `patterns` are writable, they are changed in place, and the old grammar must not
    be used again.
    """
    patterns = grammar.patterns.array
    listed_count = 0
    patterns = patterns if patterns.flags.writeable else patterns.copy()
    # With no replacements, `replace_fields` gives a frozen grammar that shares all the fields.
    weighing = Weighing(weights=weights_for(replace_fields(grammar)), scorer=Scorer.of(lms))
    # Offset 0 means "no rules", so a byte of padding comes first. Unlike an array, a bytearray can
    # grow without being copied.
    all_listings = bytearray(1)
    for listings, starts in make_listings(weighing, groups.rules):
        require_room("bytes of listings", len(all_listings) + len(listings))
        patterns["listing"][groups.patterns[listed_count : listed_count + len(starts)]] = (
            len(all_listings) + starts
        )
        all_listings += listings.data
        listed_count += len(starts)
        release_pages(grammar.rules.data.array)  # Rules mapped from a file need not stay in memory.
    return replace_fields(
        grammar, patterns=patterns, listings=np.frombuffer(all_listings, np.uint8)
    )
