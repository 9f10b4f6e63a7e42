"""Run the stages of enrichment, and build the model that results from any of them.

*Enrichment* adds rules and features to a grammar by parsing its training corpus on both sides. The
stages are passes of EM (`em.py`), the choice of new rules from those that the last pass proposed
(`proposals.py`), and further passes with the new rules. Each new rule combines two existing rules,
its *operands*.

EM works on a copy of the model with *coverage* rules, such as swaps and insertions, which let more
sentence pairs parse. They stay out of the finished model, which is the original plus the new rules
and the features from EM.

To save memory, rules are unpacked one batch, or *part*, at a time, and a `Spill` keeps large
arrays in temporary files.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rules, RuleTable, numbered_rule_parts, rule_parts
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.decoding.forced.coverage import rule_span
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.jobs.memory import return_freed_memory
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest, model_digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.parser import Outcome
from scfgjit.search.bilingual.settings import ParseLimits
from scfgjit.text.numbered import Lines
from scfgjit.training.enrich.em import (
    MAX_UNARY_CHAIN,
    PRUNING_THRESHOLD,
    Em,
    ExpectedCounts,
    parsing_model,
)
from scfgjit.training.enrich.features import EM_FEATURES, em_features
from scfgjit.training.enrich.proposals import agreed_rules
from scfgjit.training.settings import Enrichment
from scfgjit.training.steps import Steps

PROPOSED = "Proposed"  # the name of the feature that is 1 for a new rule

# A new rule inherits the features of its operands, except for these.
_NOT_INHERITED = ("Straight", "Swap", PROPOSED)
_STARTING_WEIGHTS = {  # of the added features, relative to the language model's weight
    "EmJoint": 0.0,
    "EmSourceGivenTarget": 0.1,
    "EmTargetGivenSource": 0.1,
    "EmUnused": -0.2,
    "EmRare": -0.2,
    PROPOSED: -0.5,
    "Insertion": -0.25,
    "Deletion": -0.25,
}


def _chain_parts(*tables: Rules) -> Iterator[RuleTable]:
    return itertools.chain.from_iterable(map(rule_parts, tables))


def _with_values(rules: Rules, features: list[int], values: np.ndarray) -> Iterator[RuleTable]:
    """Yield the rules in parts, with these features set to the columns of `values`."""
    for rows, part in numbered_rule_parts(rules):
        yield part.without_features(features).with_features(features, values[rows])


@dataclass(frozen=True)
class Stage:
    """The state of enrichment after a pass of EM, or after the new rules have been chosen."""

    name: str
    key: str  # a digest of all that the counts and the new rules depend on
    original: Model
    counts: np.ndarray  # expected counts of the original's rules, the coverage rules, the new rules
    outcomes: np.ndarray  # per sentence pair, the parser's `Outcome`
    new_rules: RuleTable
    feature_names: list[str]  # by the feature numbers in `new_rules`

    def _finished_new_rules(self, features: Vocabulary) -> RuleTable:
        """Return the new rules, marked PROPOSED, with their features numbered by `features`."""
        names = self.feature_names
        dropped = [number for number, name in enumerate(names) if name in _NOT_INHERITED]
        rules = self.new_rules.without_features(dropped)
        old_numbers, indices = np.unique(rules.features.values, return_inverse=True)
        *new_numbers, proposed = features.intern_all([*(names[n] for n in old_numbers), PROPOSED])
        column = Ragged(rules.features.starts, np.array(new_numbers, np.int32)[indices])
        rules = dataclasses.replace(rules, features=column)
        return rules.with_feature(proposed, np.ones(len(rules)))

    def _enriched_tables(self, features: Vocabulary) -> list[tuple[Table, Rules]]:
        """Return the original's rule tables, with EM's features on all translation rules.

        The new rules go at the end of the first translation table. The rules of a table are given
        as a function that yields them in parts, so that they are never all unpacked at once.
        """
        tables = self.original.lazy_whole_tables()
        counts_by_table = np.split(
            self.counts, np.cumsum([table.rule_count for table, _ in tables])
        )
        translation_tables = [n for n, (table, _) in enumerate(tables) if table.role == Role.RULES]
        counts = [counts_by_table[n] for n in translation_tables]
        sizes = list(map(len, counts))
        if new_count := len(self.new_rules):
            # The new rules' counts are last in `self.counts`, but the rules join the first table.
            first = translation_tables[0]
            table, rules = tables[first]
            new_rules = self._finished_new_rules(features)
            tables[first] = table, functools.partial(_chain_parts, rules, new_rules)
            counts.insert(1, self.counts[-new_count:])
            sizes[0] += new_count

        feature_numbers = features.intern_all(EM_FEATURES)
        all_rules = functools.partial(_chain_parts, *(tables[n][1] for n in translation_tables))
        values = em_features(all_rules, np.concatenate(counts))
        for n, table_values in zip(translation_tables, np.split(values, np.cumsum(sizes))):
            table, rules = tables[n]
            tables[n] = table, functools.partial(_with_values, rules, feature_numbers, table_values)
        return tables

    def model(self, spill: Spill | None = None) -> Model:
        """Build the original model with the new rules, and with EM's features added."""
        symbols = self.original.symbols.fork()
        tables = self._enriched_tables(symbols.features)
        present = set(symbols.features.strings())
        weights = {name: weight for name, weight in _STARTING_WEIGHTS.items() if name in present}
        recipe = self.original.recipe.with_new_features(weights)
        model = dataclasses.replace(self.original, recipe=recipe, symbols=symbols)
        return model.with_tables(tables, spill)


def prepare_em(
    model: Model,
    source: Lines,
    target: Lines,
    enrichment: Enrichment,
    workers: Workers,
    steps: Steps,
) -> Em:
    """Set up EM on a corpus, for the model's rules and the coverage rules."""
    model, pairs = encode_pairs(model, source, target)
    working = parsing_model(model, enrichment.coverage, pairs, Spill(steps.folder))
    key = digest(model_digest(working), pairs.source.numbers, pairs.source.spellings, pairs.target)
    parsing = ParseLimits(
        enrichment.parse_beam, enrichment.max_length, MAX_UNARY_CHAIN, PRUNING_THRESHOLD
    )
    return Em(working, key, pairs, parsing, enrichment.leave_one_out, workers, steps)


def enrichment_stages(
    model: Model,
    source: Lines,
    target: Lines,
    enrichment: Enrichment,
    workers: Workers,
    steps: Steps,
) -> Iterator[Stage]:
    """Enrich a model on a parallel corpus, and yield each stage as it ends. The last is the result.

    `steps` keeps the counts of each pass, so that a later call can resume.
    """
    em = prepare_em(model, source, target, enrichment, workers, steps)
    # New rules can have words that only the corpus has.
    symbols = dataclasses.replace(model.symbols, words=em.model.symbols.words)
    model = dataclasses.replace(model, symbols=symbols, path=None)
    feature_names = em.model.symbols.features.strings()

    def stage(name: str, counts: ExpectedCounts, new_rules: RuleTable) -> Stage:
        outcomes = counts.outcomes
        if not (outcomes == Outcome.PARSED).any():
            raise ScfgjitError("the model parses no pair; check the text's case and tokenisation")
        return Stage(name, counts.key, model, counts.total, outcomes, new_rules, feature_names)

    counts = None  # the first pass has no earlier counts, and uses the model's scores
    for number in range(enrichment.passes):
        name = f"EM {number}"
        is_last = number == enrichment.passes - 1
        counts = em.run(name, counts, proposes=enrichment.propose and is_last)
        yield stage(name, counts, RuleTable.from_rules([]))
    if not enrichment.propose or counts is None:
        return

    spill = Spill(steps.folder)
    new_rules, counts = agreed_rules(em.model.rules, counts, enrichment.min_pairs, spill)
    yield stage("new rules", counts, new_rules)
    if not (len(new_rules) and enrichment.later_passes):
        return

    # Rebuild EM's model with the new rules. `em` first gets a stand-in model, so that the
    # old model's trie is freed before the new one is built.
    tables = [
        *em.model.lazy_whole_tables(),
        (Table(Role.RULES, max_span=rule_span(model)), new_rules),
    ]
    stand_in = dataclasses.replace(
        model, recipe=em.model.recipe, symbols=em.model.symbols, lms=em.model.lms
    )
    em = dataclasses.replace(em, model=stand_in)
    return_freed_memory()
    em = dataclasses.replace(em, model=stand_in.with_tables(tables, spill), key=counts.key)
    del tables  # this frees the temporary file of the old rules
    for number in range(enrichment.later_passes):
        name = f"EM {number} with new rules"
        counts = em.run(name, counts)
        yield stage(name, counts, new_rules)
