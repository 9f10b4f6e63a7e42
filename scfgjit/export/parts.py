"""A model taken apart for a peer: the tables to write, and weights in neutral units."""

from __future__ import annotations

import contextlib
import dataclasses
import gzip
import itertools
import logging
import os
import typing
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.ngram_table import Ngrams
from scfgjit.core.recipe import LanguageModel, Penalty, Recipe, Role, Table
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.decoding.filtering import matching_rules
from scfgjit.formats.io.files import PathLike, cannot_open, replacing
from scfgjit.formats.lm.arpa_writer import write_arpa
from scfgjit.grammar.features import penalty_values, rule_scores
from scfgjit.grammar.glue import copying
from scfgjit.lm.tables import list_ngrams
from scfgjit.model.model import Model
from scfgjit.search.costs.weighing import active_tables
from scfgjit.text.raw.patterns import JOINED

_CLASS_SHARE = 0.5  # a word costs a class LM about half as much, so lengths stay as they were
_LAST_RESORT = -100.0


@dataclass
class Parts:
    model: Model
    folder: PathLike
    words: list[str]
    labels: list[str]
    features: list[str]
    weights: dict[str, float]
    tables: list[tuple[Table, RuleTable]]  # with the limits in force
    glue: RuleTable  # reaching from <s> to </s>
    word_weight: float  # of one target word
    pass_through: list[tuple[int, float]]  # label and score, less the word's own weight

    def weight(self, feature: str | None) -> float:
        return self.weights.get(feature or "", 0.0)

    def arc_weights(self) -> list[float]:
        """Of the scores on a lattice's arcs."""
        names = map(self.model.recipe.arc_feature, itertools.count())
        return [
            self.weights[name] for name in itertools.takewhile(self.weights.__contains__, names)
        ]

    def lms(self) -> list[tuple[int, LanguageModel]]:
        return [(n, lm) for n, lm in enumerate(self.model.recipe.lms) if not lm.is_of_classes]

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    @contextlib.contextmanager
    def compressed(self, name: str) -> Iterator[BinaryIO]:
        with (
            replacing(self.path(name)) as file,
            gzip.GzipFile("", "wb", 1, file, mtime=0) as compressed,
        ):
            yield typing.cast(BinaryIO, compressed)

    def write_lm(self, number: int) -> str:
        """Return the file's name."""
        table = list_ngrams(self.model.lms, number, np.array([JOINED in w for w in self.words]))
        words = set(table[0].words[:, 0].tolist())
        if END not in words:  # KenLM insists on both markers, and on bigrams
            raise ScfgjitError("cannot export a language model that has no </s>")
        if len(table) == 1:
            table.append(Ngrams.none(2))
        name = f"lm{number or ''}.arpa.gz"
        with self.compressed(name) as file:
            write_arpa(file, table, self.words)
        return name


def _from_marker_to_marker(glue: list[Rule], frames: list[Rule], made: np.ndarray) -> list[Rule]:
    """cdec's glue starts after `<s>` and has unary rules; this takes in `<s>` and has none.

    `made` are the labels of the ordinary rules.
    """
    rows = {rule.label for rule in glue}
    rules = []
    for rule in glue:
        if ~rule.source[0] not in rows:
            rules.append(
                rule._replace(source=[BEGIN, *rule.source], target=[BEGIN, *rule.target], links=[])
            )
        elif len(rule.source) > 1:
            rules.append(rule)
    for frame in frames:
        goal = ~frame.source[1]
        rules += [frame] * (goal in made)
        rules += [copying(frame.label, [~goal, END], frame.features)] * (goal in rows)
        rules += [
            copying(frame.label, [*rule.source, END], [*frame.features, *rule.features])
            for rule in glue
            if rule.label == goal and len(rule.source) == 1 and ~rule.source[0] in rows
        ]
    return rules


def _wanted_rules(model: Model, lines: Iterable[str] | None, apply_table_limit: bool) -> np.ndarray:
    """Chosen before any is unpacked, so that a small part of a large model takes little memory."""
    wanted = np.full(len(model.rules), not apply_table_limit)
    if apply_table_limit:
        wanted[model.kept_rules()] = True
    if lines is not None:
        wanted &= matching_rules(model, lines)
    starts = model.recipe.table_starts()
    for table, start, end in zip(model.recipe.tables, starts, starts[1:]):
        if table.role != Role.RULES:
            wanted[start:end] = True
    return np.flatnonzero(wanted).astype(np.int32)


def _weights_for_peers(recipe: Recipe) -> dict[str, float]:
    """Also says what no peer can run."""
    weights, warn = dict(recipe.weights), logging.getLogger("scfgjit").warning
    for lm in (own for own in recipe.lms if own.is_of_classes):
        first = recipe.lms[0].feature
        weights[first] = weights.get(first, 0.0) + _CLASS_SHARE * weights.pop(lm.feature, 0.0)
        warn(f"no peer runs {lm.feature}: it is left out, and {first} gets half of its weight")
    if recipe.word_classes == "shape":
        warn("no peer runs the Copy features: they are left out, and only unknown words are copied")
    if recipe.stand_ins:
        warn("no peer guesses at an unknown word from its spelling: it will be copied")
    if recipe.text:
        warn("no peer has the text pipeline: it will take and give the model's own tokens")
    return weights


def take_apart(
    model: Model,
    folder: PathLike,
    lines: Iterable[str] | None,
    is_native: Callable[[Penalty], bool],
    counts_markers: bool,
    apply_table_limit: bool,
) -> Parts:
    """Penalties that the peer lacks (`is_native` tells) become features of the rules.

    `counts_markers` says whether its word penalty counts `<s>` and `</s>`.
    """
    model = model.made_whole()
    recipe, limits = model.recipe, model.recipe.limits
    if limits.glue == "abc" and not recipe.has_own_glue():
        raise ScfgjitError("no peer can run the ABC glue; export with --glue monotone")
    features = model.symbols.features.strings()
    per_word = [p for p in recipe.penalties if p.unit.startswith("target words")]
    word_weight = sum(recipe.weights.get(p.feature, 0.0) * p.value for p in per_word)
    foreign = [p for p in recipe.penalties if p not in per_word and not is_native(p)]
    spelled_out = dataclasses.replace(recipe, penalties=foreign)
    rows = _wanted_rules(model, lines, apply_table_limit)
    rules = whole = model.rules.take(rows)
    owner = model.tables_of(rows)
    for name, values in penalty_values(spelled_out, whole, owner):
        if recipe.weights.get(name):
            features.append(name)
            rules = rules.with_feature(len(features) - 1, values)

    weights = _weights_for_peers(recipe)
    with_markers = [p for p in per_word if p.unit.endswith("markers")]
    marker_weight = sum(weights.get(p.feature, 0.0) * p.value for p in with_markers)
    if difference := marker_weight - counts_markers * word_weight:
        features.append("Markers" + "_" * sum(name.startswith("Markers") for name in features))
        weights[features[-1]] = difference
        is_marker = (rules.target.values == BEGIN) | (rules.target.values == END)
        rules = rules.with_feature(len(features) - 1, rules.target.row_sums(is_marker))

    kept = apply_table_limit | (rules.scopes() <= (limits.max_scope or np.inf))

    tables, pass_through = [], []
    glue: list[Rule] = []
    after_begin: list[Rule] = []
    for number, (table, active) in enumerate(zip(recipe.tables, active_tables(recipe))):
        if table.role == Role.RULES:
            span, limit = limits.max_span, limits.table_limit
            table = dataclasses.replace(
                table,
                max_span=table.max_span if span is None or table.only_anchored else span,
                table_limit=table.table_limit if limit is None else limit,
            )
            tables.append((table, rules.where(kept & (owner == number))))
        elif table.role == Role.PASS_THROUGH:
            own = whole.where(owner == number)
            scores = rule_scores(spelled_out, own, np.full(len(own), number), features)
            pass_through = list(zip(own.label.tolist(), scores.tolist()))
            if recipe.word_classes == "shape":
                pass_through = [(label, _LAST_RESORT) for label, _ in pass_through]
        elif active and table.role not in (Role.SYSTEM, Role.TERMS):
            listed = map(rules.rule, np.flatnonzero(owner == number).tolist())
            (after_begin if table.anchor == 1 else glue).extend(listed)
    if after_begin:
        made = np.concatenate([ordinary.label for _, ordinary in tables])
        glue = _from_marker_to_marker(after_begin, glue, made)
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise cannot_open(folder, error) from None
    words, labels = model.symbols.words.strings(), model.symbols.labels.strings()
    return Parts(
        model, folder, words, labels, features, weights, tables, RuleTable.from_rules(glue),
        word_weight, pass_through,
    )  # fmt: skip
