"""Take a model apart into what any peer (Moses, cdec or Joshua) needs to run it.

`take_apart` is the first step of each export. It unpacks the rule tables, applies the limits that
the peer cannot apply, and turns the penalties that the peer lacks into features of the rules.

In a rule, a symbol from 0 up is a word, and a negative one is a *gap* (a nonterminal). A gap is
`~label` on the source side, and `~n` on the target side for the source side's gap number n. The
*markers* are the words `<s>` and `</s>`, which scfgjit puts around every sentence. A model's
`recipe` holds its settings: its tables, penalties, weights and limits.
"""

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
from scfgjit.core.recipe import LanguageModel, Limits, Penalty, Recipe, Role, Table
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.decoding.filtering import matching_rules
from scfgjit.formats.io.files import PathLike, atomic_write, open_error
from scfgjit.formats.lm.arpa_writer import write_arpa
from scfgjit.grammar.features import penalty_values, rule_scores
from scfgjit.grammar.glue import copying_rule
from scfgjit.lm.tables import list_ngrams
from scfgjit.model.model import Model
from scfgjit.search.costs.weighing import active_tables
from scfgjit.text.raw.patterns import JOINED

NO_SPAN_LIMIT = 1000  # longer than any sentence, for a config that must give some limit

# No peer runs a class LM, so the main LM gets this share of its weight. A word costs a class LM
# about half as much as it costs a word LM, so translations keep their length.
_CLASS_LM_SHARE = 0.5
_LAST_RESORT_SCORE = -100.0  # for copying a word, if no peer runs the model's features for that


@dataclass
class ModelParts:
    """A model's rules and weights, in no peer's units, and the folder that they are exported to.

    `words`, `labels` and `features` give the name of each id in the rules. An export may respell
    the words and labels.
    """

    model: Model
    folder: PathLike
    words: list[str]
    labels: list[str]
    features: list[str]
    weights: dict[str, float]
    tables: list[tuple[Table, RuleTable]]  # the translation rules, with the limits in force
    glue: RuleTable  # the rules that join translated spans, from <s> to </s>
    word_weight: float  # the score of one target word, over all word penalties
    # Each label that a copied input word may get, and its score apart from `word_weight`.
    pass_through: list[tuple[int, float]]

    def weight(self, feature: str | None) -> float:
        """Return a feature's weight, which is 0 for None and for a feature without one."""
        return self.weights.get(feature or "", 0.0)

    def arc_weights(self) -> list[float]:
        """Return the weights of the first, second and further scores on a lattice's arcs."""
        names = map(self.model.recipe.arc_feature_name, itertools.count())
        weighted = itertools.takewhile(lambda name: name in self.weights, names)
        return [self.weights[name] for name in weighted]

    def best_pass_through(self) -> tuple[int, float]:
        """Return the best label for a copied word and its score, for a peer that takes only one."""
        return max(self.pass_through, key=lambda label_and_score: label_and_score[1])

    def word_lms(self) -> list[tuple[int, LanguageModel]]:
        """Return the language models that are not class LMs, as pairs (number, model)."""
        numbered = enumerate(self.model.recipe.lms)
        return [(number, lm) for number, lm in numbered if not lm.is_class_lm]

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    @contextlib.contextmanager
    def open_gzip(self, name: str) -> Iterator[BinaryIO]:
        """Open a gzipped file of the export for writing. Equal content gives equal bytes."""
        with (
            atomic_write(self.path(name)) as file,
            gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed,
        ):
            yield typing.cast(BinaryIO, compressed)

    def write_lm(self, number: int) -> str:
        """Write one of the language models as a gzipped ARPA file, and return the file's name."""
        # A joiner mark says that a token has no space on one side. The LM sees a token with and
        # without the mark as one word, so list only the plain spelling.
        has_joiner = np.array([JOINED in word for word in self.words])
        orders = list_ngrams(self.model.lms, number, has_joiner)
        # KenLM insists on </s>, and on a section of bigrams.
        if END not in set(orders[0].words[:, 0].tolist()):
            raise ScfgjitError("cannot export a language model that has no </s>")
        if len(orders) == 1:
            orders.append(Ngrams.empty(2))
        name = f"lm{number or ''}.arpa.gz"
        with self.open_gzip(name) as file:
            write_arpa(file, orders, self.words)
        return name


def take_apart(
    model: Model,
    folder: PathLike,
    lines: Iterable[str] | None,
    *,
    peer_has_penalty: Callable[[Penalty], bool] = lambda penalty: False,
    peer_counts_markers: bool,
    apply_table_limit: bool,
) -> ModelParts:
    """Return the parts of a model for one peer, and create the folder for its files.

    With `lines`, only the rules that match those sentences are kept. Every peer has a word
    penalty; `peer_has_penalty` says which others it has, and `peer_counts_markers` whether that
    word penalty counts `<s>` and `</s>`. With `apply_table_limit`, the rules beyond the table
    limit are dropped here, for a peer that has no such limit.
    """
    model = model.with_whole_rules()  # A binarized model exports its original rules.
    recipe = model.recipe
    if recipe.limits.glue == "abc" and not recipe.has_glue_grammar():
        raise ScfgjitError("no peer can run the ABC glue; export with --glue monotone")
    rule_ids = _rules_to_export(model, lines, apply_table_limit)
    plain_rules = model.rules.take(rule_ids)
    table_of_rule = model.tables_of(rule_ids)

    # Penalties that the peer lacks become features of the rules.
    word_penalties = [
        penalty for penalty in recipe.penalties if penalty.unit.startswith("target words")
    ]
    lacking = [
        penalty
        for penalty in recipe.penalties
        if penalty not in word_penalties and not peer_has_penalty(penalty)
    ]
    lacking_recipe = dataclasses.replace(recipe, penalties=lacking)
    features = model.symbols.features.strings()
    rules = plain_rules
    for name, values in penalty_values(lacking_recipe, plain_rules, table_of_rule):
        if recipe.weights.get(name):
            features.append(name)
            rules = rules.with_feature(len(features) - 1, values)

    # If the model and the peer charge a marker differently, a feature makes up the difference.
    weights = _weights_for_peers(recipe)
    word_weight = _penalty_score(word_penalties, recipe.weights)
    marker_penalties = [penalty for penalty in word_penalties if penalty.unit.endswith("markers")]
    marker_correction = _penalty_score(marker_penalties, weights)
    if peer_counts_markers:
        marker_correction -= word_weight
    if marker_correction:
        # Underscores keep the new name apart from the model's features.
        clashes = sum(name.startswith("Markers") for name in features)
        features.append("Markers" + "_" * clashes)
        weights[features[-1]] = marker_correction
        is_marker = (rules.target.values == BEGIN) | (rules.target.values == END)
        rules = rules.with_feature(len(features) - 1, rules.target.row_sums(is_marker))

    # Drop the rules beyond the model's limit on scope (a measure of a rule's parsing cost). With
    # `apply_table_limit` they are gone already. A `max_scope` of 0 means no limit.
    is_within_scope = apply_table_limit | (rules.scopes() <= (recipe.limits.max_scope or np.inf))
    tables = [
        (
            _with_limits(table, recipe.limits),
            rules.where(is_within_scope & (table_of_rule == number)),
        )
        for number, table in enumerate(recipe.tables)
        if table.role == Role.RULES
    ]
    pass_through = _pass_through_scores(lacking_recipe, plain_rules, table_of_rule, features)
    glue = _glue_rules(recipe, rules, table_of_rule, tables)
    if recipe.goal_label is not None and recipe.limits.glue == "none":
        glue = _frames_for_goal(model, glue)
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise open_error(folder, error) from None
    return ModelParts(
        model=model,
        folder=folder,
        words=model.symbols.words.strings(),
        labels=model.symbols.labels.strings(),
        features=features,
        weights=weights,
        tables=tables,
        glue=RuleTable.from_rules(glue),
        word_weight=word_weight,
        pass_through=pass_through,
    )


def _rules_to_export(
    model: Model, lines: Iterable[str] | None, apply_table_limit: bool
) -> np.ndarray:
    """Return the ids of the rules to export. Only translation rules are ever left out.

    They are chosen before any is unpacked, so a small part of a large model takes little memory.
    """
    is_wanted = np.full(len(model.rules), not apply_table_limit)
    if apply_table_limit:
        is_wanted[model.kept_rules()] = True
    if lines is not None:
        is_wanted &= matching_rules(model, lines)
    starts = model.recipe.table_starts()
    for table, start, end in zip(model.recipe.tables, starts, starts[1:]):
        if table.role != Role.RULES:
            is_wanted[start:end] = True
    return np.flatnonzero(is_wanted).astype(np.int32)


def _penalty_score(penalties: list[Penalty], weights: dict[str, float]) -> float:
    """Return the weighted score that the penalties give to one of the things that they count."""
    return sum(weights.get(penalty.feature, 0.0) * penalty.value_per_unit for penalty in penalties)


def _weights_for_peers(recipe: Recipe) -> dict[str, float]:
    """Return the weights without those of class LMs, and warn of each part that no peer can run."""
    warn = logging.getLogger("scfgjit").warning
    weights = dict(recipe.weights)
    for lm in recipe.lms:
        if lm.is_class_lm:
            main_lm = recipe.lms[0].feature
            main_weight = weights.get(main_lm, 0.0)
            weights[main_lm] = main_weight + _CLASS_LM_SHARE * weights.pop(lm.feature, 0.0)
            warn(
                f"no peer runs {lm.feature}: it is left out, and {main_lm} gets half of its weight"
            )
    if recipe.oov.table_chosen_by == "shape":  # copying is scored by a word's length and case
        warn("no peer runs the Copy features: they are left out, and only unknown words are copied")
    if recipe.oov.stand_in_words:
        warn("no peer guesses at an unknown word from its spelling: it will be copied")
    if recipe.raw.text_recipe:
        warn("no peer has the text pipeline: it will take and give the model's own tokens")
    if recipe.memory:
        warn("no peer has the translation memory: its matches and any learned pairs are left out")
    if recipe.neural:
        warn("no peer runs the neural rescorer: it is left out")
    if recipe.default_beam:
        logging.getLogger("scfgjit").info("the model's beam is left out; peers have pop limits")
    if any(lm.is_class_lm for lm in recipe.lms):
        warn("the weights were tuned with what is left out, so tune the exported model again")
    return weights


def _with_limits(table: Table, limits: Limits) -> Table:
    """Return the table with the model-wide span and table limits, where those override its own."""
    if limits.max_span is not None and not table.starts_only_at_anchor:
        table = dataclasses.replace(table, max_span=limits.max_span)
    if limits.table_limit is not None:
        table = dataclasses.replace(table, table_limit=limits.table_limit)
    return table


def _pass_through_scores(
    recipe: Recipe, rules: RuleTable, table_of_rule: np.ndarray, features: list[str]
) -> list[tuple[int, float]]:
    """Return the label and the score of each rule that copies an input word to the output.

    A model may have a table of such rules for each class of words. A peer gets only the last.
    """
    table_numbers = recipe.tables_with(Role.PASS_THROUGH)
    if not table_numbers:
        return []
    number = table_numbers[-1]
    copy_rules = rules.where(table_of_rule == number)
    labels = copy_rules.label.tolist()
    if recipe.oov.table_chosen_by == "shape":
        return [(label, _LAST_RESORT_SCORE) for label in labels]
    scores = rule_scores(recipe, copy_rules, np.full(len(copy_rules), number), features)
    return list(zip(labels, scores.tolist()))


def _glue_rules(
    recipe: Recipe,
    rules: RuleTable,
    table_of_rule: np.ndarray,
    tables: list[tuple[Table, RuleTable]],
) -> list[Rule]:
    """Return the glue rules in use, in a form that starts with `<s>` and ends with `</s>`.

    `table_of_rule` has the table number of each of the `rules`, and `tables` the translation rules.
    """
    not_glue = (Role.RULES, Role.PASS_THROUGH, Role.SYSTEM, Role.TERMS)
    glue: list[Rule] = []
    cdec_glue: list[Rule] = []  # It starts at position 1, just after <s>.
    for number, (table, is_active) in enumerate(zip(recipe.tables, active_tables(recipe))):
        if is_active and table.role not in not_glue:
            table_rules = map(rules.rule, np.flatnonzero(table_of_rule == number).tolist())
            if table.anchor_position == 1:
                cdec_glue += table_rules
            else:
                glue += table_rules
    if not cdec_glue:
        return glue
    rule_labels = np.concatenate([table_rules.label for _, table_rules in tables])
    return _merge_markers_into_glue(cdec_glue, glue, rule_labels)


def _frames_for_goal(model: Model, glue: list[Rule]) -> list[Rule]:
    """Keep only the rule `<s> GOAL </s>` of the model's goal label, unless it has its own glue."""
    if model.recipe.has_glue_grammar():
        return glue
    (goal,) = model.symbols.labels.find_all([model.recipe.goal_label or ""])
    return [rule for rule in glue if ~goal in rule.source]


def _merge_markers_into_glue(
    glue: list[Rule], frames: list[Rule], rule_labels: np.ndarray
) -> list[Rule]:
    """Rewrite glue in cdec's style so that it takes in the markers and has no unary rules.

    Such `glue` has rules like `S -> X` and `S -> S X`, and `frames` are the rules like
    `TOP -> <s> S </s>` around it. The result has `S -> <s> X`, `S -> S X` and `TOP -> S </s>`.
    `rule_labels` are the left-hand sides of the translation rules.
    """
    glue_labels = {rule.label for rule in glue}
    rules = []
    for rule in glue:
        if ~rule.source[0] not in glue_labels:  # The rule starts the sentence.
            rules.append(
                rule._replace(source=[BEGIN, *rule.source], target=[BEGIN, *rule.target], links=[])
            )
        elif len(rule.source) > 1:
            rules.append(rule)
    for frame in frames:
        goal = ~frame.source[1]  # the label between <s> and </s>
        if goal in rule_labels:  # A translation rule may make the goal without any glue.
            rules.append(frame)
        if goal in glue_labels:
            rules.append(copying_rule(frame.label, [~goal, END], frame.features))
        # A unary rule from one glue label to the goal is folded into the frame.
        for rule in glue:
            if rule.label == goal and len(rule.source) == 1 and ~rule.source[0] in glue_labels:
                features = [*frame.features, *rule.features]
                rules.append(copying_rule(frame.label, [*rule.source, END], features))
    return rules
