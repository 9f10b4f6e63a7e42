"""Learn the probabilities of the ABC glue rules from a word-level ITG.

ABC glue (Chung, Fang & Gildea 2011) joins translations in straight or inverted order, with three
labels that give each reordering a single derivation: A labels a straight join, B an inverted join,
and C a translation by ordinary rules. There are six *binary* rules for A, six for B, and three
*top* rules, which make a whole sentence of an A, a B or a C.

To estimate their probabilities, the same glue is put over rules that translate one word by one
word. That makes an inversion transduction grammar (ITG), which EM trains on a sample of short
sentence pairs. A word without a partner is inserted or deleted beside its neighbour, so no word
alignment is needed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Limits, OovHandling, Recipe, Role, Table
from scfgjit.core.rule_table import RuleTable, Symbols, rule_parts
from scfgjit.decoding.forced.coverage import with_coverage_rules
from scfgjit.decoding.forced.pairs import Pairs, encode_pairs
from scfgjit.extraction.sentences import encode
from scfgjit.formats.configs.blueprint import Blueprint, PassThroughRule
from scfgjit.formats.io.files import tokens
from scfgjit.jobs.workers import Workers
from scfgjit.model.assembly import assemble_parts
from scfgjit.model.digests import digest
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.text.numbered import Lines
from scfgjit.training.enrich.em import MAX_UNARY_CHAIN, PRUNING_THRESHOLD, Em
from scfgjit.training.steps import Steps

GLUE_PROBABILITY = "GlueProbability"  # the name of the feature
_STARTING_WEIGHT = 0.2  # of that feature, relative to the language model's

_MAX_PAIRS = 4000  # a sample of this many sentence pairs is enough for fifteen probabilities
_MAX_WORDS = 20  # on each side of a pair in the sample
_MARKERS = frozenset(("<s>", "</s>"))
_PASSES = 4
_MIN_DICE = 0.05  # two words with a lower Dice coefficient get no rule
_PARSING = ParseLimits(beam=10, max_unary_chain=MAX_UNARY_CHAIN, threshold=PRUNING_THRESHOLD)
# A model has two rule tables with the role ABC. The first ends with the binary rules. The second
# ends with the top rules, and is *hidden*: printed derivations leave its rules out.
_BINARY_RULES = 12
_TOP_RULES = 3


def _word_pair_rules(source: Ragged, target: Ragged, symbols: Symbols) -> RuleTable:
    """Make a rule for each source word and target word that occur together often enough.

    Its only feature is ln of the Dice coefficient of the two words.
    """
    keys = []  # per sentence pair, `source word << 32 | target word` for all its pairs of words
    for pair in range(len(source)):
        source_types = np.unique(source.row(pair)).astype(np.int64)
        keys.append((source_types[:, None] << 32 | np.unique(target.row(pair))).ravel())
    word_pairs, joint_counts = np.unique(np.concatenate(keys), return_counts=True)
    source_words, target_words = np.divmod(word_pairs, 1 << 32)
    source_counts = np.bincount(source.values)[source_words]
    target_counts = np.bincount(target.values)[target_words]
    dice = 2 * joint_counts / (source_counts + target_counts)

    is_kept = dice >= _MIN_DICE
    starts = np.arange(is_kept.sum() + 1)  # each side has one word
    (label,) = symbols.labels.intern_all(["X"])
    rules = RuleTable.featureless(
        np.full(is_kept.sum(), label, np.int32),
        Ragged(starts, source_words[is_kept].astype(np.int32)),
        Ragged(starts, target_words[is_kept].astype(np.int32)),
        links=None,
    )
    return rules.with_only_features(symbols.features.intern_all(["Dice"]), np.log(dice[is_kept]))


def _word_itg(source: Sequence[str], target: Sequence[str]) -> tuple[Model, Pairs]:
    """Build the ITG for these tokenized sentence pairs. Return it, and the encoded pairs."""
    symbols = Symbols()
    rules = _word_pair_rules(encode(source, symbols.words), encode(target, symbols.words), symbols)
    # These weights score only the first pass of EM.
    weights = {"Dice": 2.0, "GlueInverted": -1.0, "Insertion": -5.0, "Deletion": -5.0}
    recipe = Recipe(
        "moses", weights, limits=Limits(glue="abc"), oov=OovHandling(pass_through="none")
    )
    blueprint = Blueprint(recipe, pass_through=[[PassThroughRule("X", [])]])
    model = assemble_parts(blueprint, symbols, [(Table(Role.RULES), rules)], [])
    model, pairs = encode_pairs(model, source, target)
    coverage = Coverage(insertion=True, deletion=True)
    return with_coverage_rules(model, coverage, pairs.source_words, pairs.target.values), pairs


def _is_usable(pair: tuple[str, str]) -> bool:
    """Return whether both sides are short, not empty, and free of <s> and </s>."""
    sides = map(tokens, pair)
    return all(0 < len(words) <= _MAX_WORDS and _MARKERS.isdisjoint(words) for words in sides)


def _legacy_tokenized(lines: list[str], language: str | None) -> list[str]:
    """Tokenize and lowercase lines as a model of version 0.1 does, unless `language` is None."""
    if language is None:
        return lines
    from scfgjit.text.raw.legacy import LegacyText

    return LegacyText(language).tokenise_and_lowercase(lines)


def _sample_pairs(recipe: Recipe, source: Lines, target: Lines) -> list[tuple[str, str]]:
    """Return short sentence pairs from all over the corpus, in the model's tokens."""
    usable = np.flatnonzero(np.fromiter(map(_is_usable, zip(source, target)), bool))
    stride = max(1, math.ceil(len(usable) / _MAX_PAIRS))
    rows = usable[::stride].tolist()
    if recipe.raw.text_recipe:
        from scfgjit.text.raw.pipeline import pipeline_of

        encoded = (pipeline_of(recipe).encode_pair(source[row], target[row]) for row in rows)
        pairs = [(" ".join(sides[0]), " ".join(sides[1])) for sides in encoded]
    else:
        sources = _legacy_tokenized([source[row] for row in rows], recipe.raw.source_language)
        targets = _legacy_tokenized([target[row] for row in rows], recipe.raw.target_language)
        pairs = list(zip(sources, targets))
    return list(filter(_is_usable, pairs))  # tokenizing may have made a pair too long


def _expected_glue_counts(
    pairs: list[tuple[str, str]], workers: Workers, steps: Steps
) -> np.ndarray:
    """Train the ITG by plain EM, and return the counts of the binary rules and the top rules."""
    source, target = map(list, zip(*pairs))
    itg, encoded = _word_itg(source, target)
    key = digest(source, target)
    em = Em(itg, key, encoded, _PARSING, leaves_one_out=False, workers=workers, steps=steps)
    counts = em.run("ITG 0", previous=None)
    for number in range(1, _PASSES):
        counts = em.run(f"ITG {number}", counts)
    table_ends = zip(itg.recipe.tables, itg.recipe.table_starts()[1:])
    binary_end, top_end = (end for table, end in table_ends if table.role == Role.ABC)
    binary_counts = counts.total[binary_end - _BINARY_RULES : binary_end]
    return np.concatenate([binary_counts, counts.total[top_end - _TOP_RULES : top_end]])


def learn_abc(
    recipe: Recipe, source: Lines, target: Lines, workers: Workers, steps: Steps
) -> np.ndarray:
    """Return ln P(rule | label) for the twelve binary ABC rules, and then for the three top ones.

    `recipe` has the settings of the model that will get them, and says how to tokenize the corpus.
    """
    counts = np.ones(_BINARY_RULES + _TOP_RULES)  # add-one smoothing, so that no rule is ruled out
    if pairs := _sample_pairs(recipe, source, target):
        counts += _expected_glue_counts(pairs, workers, steps)
    labels = np.repeat([0, 1, 2], [_BINARY_RULES // 2, _BINARY_RULES // 2, _TOP_RULES])  # A, B, top
    return np.asarray(np.log(counts / np.bincount(labels, counts)[labels]))


def with_abc_probabilities(
    model: Model, log_probabilities: np.ndarray, spill: Spill | None = None
) -> Model:
    """Rebuild a model with the result of `learn_abc` as a feature of its ABC glue rules."""
    model = dataclasses.replace(model, symbols=model.symbols.fork())
    (feature,) = model.symbols.features.intern_all([GLUE_PROBABILITY])
    binary_values, top_values = np.split(log_probabilities, [_BINARY_RULES])
    tables = []
    for table, rules in model.lazy_whole_tables():
        if table.role == Role.ABC:
            rules = RuleTable.concatenate(list(rule_parts(rules)))
            values = top_values if table.is_hidden else binary_values
            values = np.pad(values, (len(rules) - len(values), 0))  # earlier rules get 0
            rules = rules.without_features([feature]).with_feature(feature, values)
        tables.append((table, rules))
    recipe = model.recipe.with_new_features({GLUE_PROBABILITY: _STARTING_WEIGHT})
    return dataclasses.replace(model, recipe=recipe).with_tables(tables, spill)
