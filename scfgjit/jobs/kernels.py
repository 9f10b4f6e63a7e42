"""Lists the kernels that each kind of work calls, so that other cores can compile them ahead.

An *entry* is a kernel that Python calls, and a *helper* is a background process that compiles
entries into the cache before the main process needs them. Each list names its entries in the order
of their first calls, by their paths within the package. `cli/first_run.py` combines the lists for
each command, and `core/compiler/forecast.py` starts the helpers when an entry is missing from the
cache.

A wrong list only costs time on a first run. tests/jobs/test_kernels.py checks the lists, and says
what to change if one is wrong.
"""

from __future__ import annotations

from scfgjit.core.compiler.forecast import FORECAST
from scfgjit.jobs.memory import default_memory
from scfgjit.jobs.threads import thread_count

_MAX_HELPERS = 3  # more gain nothing: the largest entry takes a quarter of the compile time
_HELPER_MB = 300  # the memory that one compiling process needs

# Building a model from text files. The parsers of those files are in no list: they are called
# first, so the main process compiles them anyway.
BUILDING = [
    "core.vocabulary._look_up",
    "lm.slots._scramble_and_count",
    "lm.slots._choose_pilots",
    "lm.slots._look_up",
    "lm.rest_costs._advance_ngrams",
    "lm.tables._mark_extensions",
    "grammar.builder._number_patterns",
    "grammar.store._pack",
    "grammar.builder._place_patterns",
    "search.costs.listings._list_patterns",
]
# Decoding a sentence, up to its best derivation.
SEARCHING = ["search.parsing.first_pass.build_forest", "search.forest_search.search_forest"]
# Reading a k-best list from the chart.
LISTS = ["search.kbest.list_derivations", "search.kbest.read_list"]
# Collecting a derivation's rules, features and alignment links.
DETAILS = ["decoding.explain.details.gather", "lm.carry.score_text"]
# Writing a derivation as JSON.
JSON = ["decoding.output.tree_json.write_tree"]
# Making a line's rules from a translation memory.
RECALLING = ["tm.rules.overlays._make_rules"]
# Detecting the language of a request to the server, and completing a translation.
SERVING = ["serving.familiarity._recognise", "search.prefix.constraint._constrain"]
# Aligning a corpus and extracting its rules.
EXTRACTING = [
    "extraction.sentences._encode_chunk",
    "alignment.counts._count_pairs",
    "alignment.sampler._sample",
    "alignment.symmetrize._merge",
    "extraction.hiero.extract_hiero",
    "core.numbering._number_keys",
    "extraction.tally._merge",
    "core.numbering._hash_rows",
    "grammar.store._take",
]
# Tuning the weights, besides searching and reading k-best lists.
TUNING = [
    "lm.carry.score_texts",
    "training.tuning.metrics._count_matches",
    "training.tuning.pool._sum_best_statistics",
    "training.tuning.metrics._evaluate_metric",
    "training.tuning.risk.compute_expectation",
    "training.tuning.risk.differentiate",
    "training.tuning.mert.search_line",
    "search.costs.relisting.relist_patterns",
    "core.keys._free_slots",
    "search.costs.listings._read_listings",
]


def expect_kernels(names: list[str]) -> None:
    """Announce that this process will call these entries, named as in the lists above."""
    FORECAST.expect([f"scfgjit.{name}" for name in names])


def allow_helpers(allowed: bool = True) -> None:
    """Set how many helper processes may compile ahead: one per spare core, memory permitting."""
    if not allowed:
        FORECAST.helpers = 0
        return
    # The main process compiles too, so one core and one share of memory are subtracted for it.
    spare_cores = thread_count(0) - 1  # 0 asks for the number of usable cores
    fitting_in_memory = default_memory() // _HELPER_MB - 1
    FORECAST.helpers = max(min(spare_cores, fitting_in_memory, _MAX_HELPERS), 0)
