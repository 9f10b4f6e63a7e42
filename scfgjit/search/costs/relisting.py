"""The stage before the forest under changed weights: lists the patterns that a sentence needs."""

from __future__ import annotations

from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import add, find
from scfgjit.core.structs import NONE, Struct, part
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import SYSTEM_RULES, system_pattern
from scfgjit.grammar.trie import pattern_of
from scfgjit.search.budget import LARGEST_ARENA
from scfgjit.search.costs.listings import add_listing, add_rules_of
from scfgjit.search.costs.table import ThreadListings
from scfgjit.search.parsing.placements import Matcher, place_patterns


class Relisting(Struct):
    matcher = part(Matcher)
    thread_listings = part(ThreadListings)
    system_table: int

    largest_vector = LARGEST_ARENA


@kernel
def _list(work: Relisting, pattern: int) -> None:
    """List a pattern, unless it is NONE, an overlay's (also negative), or listed already."""
    own = work.thread_listings
    if pattern >= 0 and find(own.patterns, pattern) == NONE:
        own.ranker.rules.resize(0)
        add_rules_of(work.matcher.grammar, pattern, False, own.ranker.rules)
        own.starts.append(add_listing(own.ranker))
        add(own.patterns, pattern)


@entry
def relist_patterns(work: Relisting) -> None:
    matcher, grammar = work.matcher, work.matcher.grammar
    place_patterns(matcher)
    for number in range(len(matcher.placements)):
        _list(work, matcher.placements[number].pattern)
    for number in range(len(matcher.unary)):
        _list(work, matcher.unary[number].pattern)
    for table in range(work.thread_listings.ranker.weighing.weights.overlay_table):
        _list(work, pattern_of(grammar, table, COPY))
    for rule in range(SYSTEM_RULES):
        _list(work, system_pattern(grammar, work.system_table, rule))
