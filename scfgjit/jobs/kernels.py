"""The entries that each kind of work calls, in order, so that other cores can compile them ahead.

A wrong list only costs time on a first run. tests/jobs/test_kernels.py says what to change.
"""

from __future__ import annotations

from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.jobs.memory import default_memory
from scfgjit.jobs.threads import thread_count

_MOST_HELPERS = 3  # the largest entry is a quarter of the work
_HELPER_MB = 300

# The parsers are in no list: they come first, so their caller compiles them anyway.
BUILDING = [
    "core.vocabulary._look_up",
    "lm.slots._scramble_and_count",
    "lm.slots._choose_pilots",
    "lm.slots._look_up",
    "lm.rest_costs._read_a_word",
    "lm.tables._mark_extensions",
    "grammar.builder._number_patterns",
    "grammar.store._pack",
    "grammar.builder._place_patterns",
    "search.costs.listings._list_patterns",
]
SEARCHING = [
    "search.pass_through.score_pass_through",
    "search.parsing.first_pass.build_forest",
    "search.outside.find_margins",
    "search.second_pass.fill_chart",
]
BEST = ["search.readout.read_best"]
LISTS = ["search.kbest.list_derivations", "search.kbest.read_list"]
DETAILS = ["decoding.explain.details.gather", "lm.carry.score_text"]
JSON = ["decoding.output.tree_json.write_tree"]
SERVING = ["serving.familiarity._recognise"]
EXTRACTING = [
    "extraction.sentences._encode_chunk",
    "training.alignment.counts._count",
    "training.alignment.sampler._sample",
    "training.alignment.symmetrize._merge",
    "extraction.hiero.extract_hiero",
    "core.numbering._number",
    "extraction.tally._merge",
    "core.numbering._hash_rows",
    "grammar.store._take",
]
TUNING = [
    "lm.carry.score_texts",
    "training.tuning.metrics._compare",
    "training.tuning.pool._add_up_the_best",
    "training.tuning.metrics._value",
    "training.tuning.risk.expect",
    "training.tuning.risk.differentiate",
    "training.tuning.mert.search_line",
    "search.readout.read_best",
    "search.costs.relisting.relist_patterns",
    "core.keys._free_slots",
    "search.costs.listings._read_listings",
]


def expect_kernels(names: list[str]) -> None:
    FORECAST.expect([f"scfgjit.{name}" for name in names])


def allow_helpers(allowed: bool = True) -> None:
    """One for each further core, if there is memory for them."""
    room = default_memory() // _HELPER_MB - 1
    FORECAST.helpers = max(min(thread_count(0) - 1, room, _MOST_HELPERS), 0) if allowed else 0
