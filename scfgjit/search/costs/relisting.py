"""Sorts the rules that one sentence matches, if the model was sorted under other weights.

A *pattern* is a source side with unlabelled gaps. Its *listing* (listings.py) holds its rules, best
first. After a change of weights or limits, as in tuning, making all listings again would take a
pass over the whole grammar. Instead this stage runs before the first pass, and lists the patterns
that the thread has not met yet.
"""

from __future__ import annotations

from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import add, find
from scfgjit.core.structs import NONE, Struct, part
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.glue import SYSTEM_RULE_COUNT, system_pattern
from scfgjit.grammar.trie import one_symbol_pattern
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.costs.listings import add_listing, add_rules_of
from scfgjit.search.costs.table import ThreadListings
from scfgjit.search.parsing.placements import Matcher, place_patterns


class Relisting(Struct):
    """The workspace of `relist_patterns`."""

    matcher = part(Matcher)
    thread_listings = part(ThreadListings)
    system_table: int  # the table of the decoder's own rules; see grammar/glue.py

    largest_vector = MAX_VECTOR_BYTES


@kernel
def _list_if_new(relisting: Relisting, pattern: int) -> None:
    """Make a new listing for a pattern, unless this thread has made one already.

    A negative pattern is skipped. It is either NONE, or belongs to the sentence's own rules, which
    were sorted under the current weights when they were loaded.
    """
    listings = relisting.thread_listings
    if pattern >= 0 and find(listings.patterns, pattern) == NONE:
        listings.ranker.rules.resize(0)
        # False asks for all the rules, including those that the old limits dropped.
        add_rules_of(relisting.matcher.grammar, pattern, False, listings.ranker.rules)
        listings.starts.append(add_listing(listings.ranker))
        add(listings.patterns, pattern)


@entry
def relist_patterns(relisting: Relisting) -> None:
    """List every pattern that the first pass may use on the sentence in the matcher.

    These are the patterns that match its words (the *placements*), and those of the unary rules, of
    the pass-through rules (a single COPY symbol), and of the decoder's built-in rules.
    """
    matcher, grammar = relisting.matcher, relisting.matcher.grammar
    place_patterns(matcher)
    for number in range(len(matcher.placements)):
        _list_if_new(relisting, matcher.placements[number].pattern)
    for number in range(len(matcher.unary)):
        _list_if_new(relisting, matcher.unary[number].pattern)
    # The overlay's table comes last, so its number is the count of the model's tables.
    for table in range(relisting.thread_listings.ranker.weighing.weights.overlay_table):
        _list_if_new(relisting, one_symbol_pattern(grammar, table, COPY))
    for rule in range(SYSTEM_RULE_COUNT):
        _list_if_new(relisting, system_pattern(grammar, relisting.system_table, rule))
