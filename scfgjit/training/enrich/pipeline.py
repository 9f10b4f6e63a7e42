"""EM, then rule arithmetic, then EM with the new rules; and the model that results."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rules, RuleTable, parts_of, placed_parts
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.decoding.forced.coverage import rule_span
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.jobs.memory import return_freed_memory
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest, model_digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.parser import Outcome
from scfgjit.search.bilingual.settings import Parsing
from scfgjit.text.numbered import Lines
from scfgjit.training.enrich.em import CHAIN, THRESHOLD, Counts, Em, for_parsing
from scfgjit.training.enrich.features import EM_FEATURES, em_features
from scfgjit.training.enrich.proposals import agreed_rules
from scfgjit.training.settings import Enrichment
from scfgjit.training.steps import Steps

PROPOSED = "Proposed"

_DROPPED = ("Straight", "Swap", PROPOSED)  # from the operands' features
_FIRST_WEIGHTS = {
    "EmJoint": 0.0, "EmSourceGivenTarget": 0.1, "EmTargetGivenSource": 0.1,
    "EmUnused": -0.2, "EmRare": -0.2,
    PROPOSED: -0.5, "Insertion": -0.25, "Deletion": -0.25,
}  # fmt: skip


def _chained(*tables: Rules) -> Iterator[RuleTable]:
    return itertools.chain.from_iterable(map(parts_of, tables))


def _with_values(rules: Rules, features: list[int], values: np.ndarray) -> Iterator[RuleTable]:
    for rows, part in placed_parts(rules):
        yield part.without_features(features).with_features(features, values[rows])


@dataclass(frozen=True)
class Stage:
    """The state after a step."""

    name: str
    key: str  # a digest of all that the counts and the new rules depend on
    original: Model
    counts: np.ndarray  # of its rules, then of coverage rules, then of the new rules
    outcomes: np.ndarray
    new_rules: RuleTable
    feature_names: list[str]  # of the new rules' features

    def _renumbered(self, features: Vocabulary) -> RuleTable:
        rules, names = self.new_rules, self.feature_names
        rules = rules.without_features([n for n, name in enumerate(names) if name in _DROPPED])
        present, places = np.unique(rules.features.values, return_inverse=True)
        *numbers, proposed = features.intern_all([*(names[n] for n in present), PROPOSED])
        column = dataclasses.replace(rules.features, values=np.array(numbers, np.int32)[places])
        return dataclasses.replace(rules, features=column).with_feature(
            proposed, np.ones(len(rules))
        )

    def _tables(self, features: Vocabulary) -> list[tuple[Table, Rules]]:
        tables, total = self.original.whole_parts(), self.counts
        counts = np.split(total, np.cumsum([table.size for table, _ in tables]))[:-1]
        own = [at for at, (table, _) in enumerate(tables) if table.role == Role.RULES]
        pieces = [counts[at] for at in own]
        sizes = list(map(len, pieces))
        if new := len(self.new_rules):
            table, rules = tables[own[0]]
            tables[own[0]] = table, functools.partial(_chained, rules, self._renumbered(features))
            pieces.insert(1, total[-new:])
            sizes[0] += new
        numbers = features.intern_all(EM_FEATURES)
        rules = functools.partial(_chained, *(tables[at][1] for at in own))
        values = em_features(rules, np.concatenate(pieces))
        for at, rows in zip(own, np.split(values, np.cumsum(sizes))):
            table, rules = tables[at]
            tables[at] = table, functools.partial(_with_values, rules, numbers, rows)
        return tables

    def model(self, spill: Spill | None = None) -> Model:
        """The original with the new rules, and EM's features beside those that it had."""
        symbols = self.original.symbols.fork()
        tables, present = self._tables(symbols.features), set(symbols.features.strings())
        weights = {name: weight for name, weight in _FIRST_WEIGHTS.items() if name in present}
        recipe = self.original.recipe.with_features(weights)
        model = dataclasses.replace(self.original, recipe=recipe, symbols=symbols)
        return model.with_tables(tables, spill)


def first_em(
    model: Model,
    source: Lines,
    target: Lines,
    enrichment: Enrichment,
    workers: Workers,
    steps: Steps,
) -> Em:
    model, pairs = encode_pairs(model, source, target)
    working = for_parsing(model, enrichment.coverage, pairs, Spill(steps.folder))
    key = digest(model_digest(working), pairs.source.numbers, pairs.source.spellings, pairs.target)
    parsing = Parsing(enrichment.parse_beam, enrichment.max_length, CHAIN, THRESHOLD)
    return Em(working, key, pairs, parsing, enrichment.leave_one_out, workers, steps)


def stages(
    model: Model,
    source: Lines,
    target: Lines,
    enrichment: Enrichment,
    workers: Workers,
    steps: Steps,
) -> Iterator[Stage]:
    em = first_em(model, source, target, enrichment, workers, steps)
    # New rules can have words that only the pairs have.
    symbols = dataclasses.replace(model.symbols, words=em.model.symbols.words)
    model = dataclasses.replace(model, symbols=symbols, path=None)
    names, new, counts = em.model.symbols.features.strings(), RuleTable.from_rules([]), None

    def stage(name: str, counts: Counts) -> Stage:
        if not (counts.outcomes == Outcome.PARSED).any():
            raise ScfgjitError("the model parses no pair; check the text's case and tokenisation")
        return Stage(name, counts.key, model, counts.total, counts.outcomes, new, names)

    for number in range(enrichment.passes):
        name, proposes = f"EM {number}", enrichment.propose and number == enrichment.passes - 1
        yield stage(name, counts := em.run(name, counts, proposes))
    if not enrichment.propose or counts is None:
        return
    spill = Spill(steps.folder)
    new, counts = agreed_rules(em.model.rules, counts, enrichment.min_pairs, spill)
    yield stage("new rules", counts)
    if len(new) and enrichment.later_passes:
        tables = [*em.model.whole_parts(), (Table(Role.RULES, max_span=rule_span(model)), new)]
        recipe, symbols, lms = em.model.recipe, em.model.symbols, em.model.lms
        em = dataclasses.replace(em, model=model)  # the old trie goes before the new one is built
        return_freed_memory()
        working = dataclasses.replace(model, recipe=recipe, symbols=symbols, lms=lms)
        em = dataclasses.replace(em, model=working.with_tables(tables, spill), key=counts.key)
        del tables  # and with them the file of the old rules
        for number in range(enrichment.later_passes):
            name = f"EM {number} with new rules"
            yield stage(name, counts := em.run(name, counts))
