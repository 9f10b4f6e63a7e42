"""Export a model for cdec: its grammars, glue, ARPA files, a weights file and a cdec.ini.

In a rule, a symbol from 0 up is a word and a negative one is a nonterminal; `parts.py` has the
details. The *markers* are the words `<s>` and `</s>`.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.export.parts import NO_SPAN_LIMIT, ModelParts, take_apart
from scfgjit.export.spellings import escape_words, safe_features, safe_labels
from scfgjit.formats.configs.blueprint import PER_WORD_IN_LOG10
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.writer import SymbolNames, write_rules
from scfgjit.model.model import Model

_SOURCE_NONTERMINAL = re.compile(r"\[[^\[\]]+\]")  # such as [music]
_NEVER_A_WORD = re.compile(r"\|\|\||\[([^\[\]]+,)?[0-9]+\]")  # such as |||, [1] and [X,1]
_BUILTIN_FEATURES = ("WordPenalty", "PassThrough", "LanguageModel")
# cdec may copy any word to the output. This keeps it from copying the words that have a rule.
_PASS_THROUGH_PENALTY = -100.0


def export_cdec(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    """Write the model into the folder, and return the path of its cdec.ini.

    With `lines`, only the rules that match those sentences are written.
    """
    parts = take_apart(model, folder, lines, peer_counts_markers=False, apply_table_limit=True)
    escape_words(parts.words, _misread_words(parts), "cdec")
    # A new last label, WHOLE, covers the sentence. cdec puts its label Goal on top of that.
    labels = safe_labels([*parts.labels, "WHOLE"], unsafe=",", reserved=["Goal"])
    glue = _glue_without_markers(parts, goal=len(labels) - 1)
    features = safe_features(parts.features, _BUILTIN_FEATURES)
    names = SymbolNames(parts.words, labels, features)
    grammars = {
        f"grammar{number or ''}.gz": rules for number, (_, rules) in enumerate(parts.tables)
    }
    rule_files = {**grammars, "glue.gz": glue}
    for file_name, rules in rule_files.items():
        with parts.open_gzip(file_name) as file:
            write_rules(file, rules, names, moses=False, dense=np.zeros((0, 0)))

    pass_through_label, pass_through_score = _pass_through(parts)
    used = np.unique(np.concatenate([rules.features.values for rules in rule_files.values()]))
    weights = {features[number]: parts.weight(parts.features[number]) for number in used}
    # cdec's word penalty counts PER_WORD_IN_LOG10 for each word, not 1.
    weights["WordPenalty"] = parts.word_weight / PER_WORD_IN_LOG10
    weights["PassThrough"] = pass_through_score
    span_limits = [table.max_span or NO_SPAN_LIMIT for table, _ in parts.tables]
    config = [
        "formalism=scfg",
        *(f"grammar={file_name}" for file_name in grammars),
        "scfg_extra_glue_grammar=glue.gz",
        "scfg_no_hiero_glue_grammar=true",
        f"goal={labels[-1]}",
        f"scfg_max_span_limit={max(span_limits, default=NO_SPAN_LIMIT)}",
        f"scfg_default_nt={labels[pass_through_label]}",
        "add_pass_through_rules=true",
        "weights=weights",
        "feature_function=WordPenalty",
    ]
    for number, lm in parts.word_lms():
        name = f"LanguageModel{number + 1 if number else ''}"
        weights[name] = parts.weight(lm.feature) * lm.scale
        weights[f"{name}_OOV"] = parts.weight(lm.oov_feature)
        config.append(f"feature_function=KLanguageModel -n {name} {parts.write_lm(number)}")
    for number, weight in enumerate(parts.arc_weights()):
        weights[f"LatticeCost_{number}"] = weight
    weights_text = "".join(f"{name} {weight!r}\n" for name, weight in weights.items())
    write_text(parts.path("weights"), weights_text)
    write_text(parts.path("cdec.ini"), "\n".join(config) + "\n")
    return parts.path("cdec.ini")


def _pass_through(parts: ModelParts) -> tuple[int, float]:
    """Return the label and the score for a word that cdec copies to the output.

    If the model copies only unknown words, and cheaply, the score is lowered so that copying stays
    a last resort.
    """
    label, score = parts.best_pass_through()
    is_cheap = score > _PASS_THROUGH_PENALTY / 2
    if is_cheap and parts.model.recipe.oov.pass_through != "all":
        logging.getLogger("scfgjit").warning(
            "cdec passes known words through too, "
            f"so passing through scores {_PASS_THROUGH_PENALTY:g} more"
        )
        score += _PASS_THROUGH_PENALTY
    return label, score


def _glue_without_markers(parts: ModelParts, goal: int) -> RuleTable:
    """Return the glue rules without `<s>` and `</s>`, which cdec's LM adds by itself.

    The rules that ended with `</s>` get the label `goal`.
    """
    rules = [parts.glue.rule(number) for number in range(len(parts.glue))]
    start_rules = {rule.label: rule for rule in rules if list(rule.source) == [BEGIN]}
    stripped = []
    for rule in rules:
        label = goal if rule.source[-1] == END else rule.label
        source = [symbol for symbol in rule.source if symbol not in (BEGIN, END)]
        target = [symbol for symbol in rule.target if symbol not in (BEGIN, END)]
        if source:
            stripped.append(Rule(label, source, target, rule.features))
        # With `S -> <s>` gone, `S -> S X` also needs the form `S -> X`, to start a sentence.
        start_rule = start_rules.get(~source[0]) if len(source) > 1 else None
        if start_rule:
            # Drop the first nonterminal, ~0, and renumber the others: ~n + 1 is ~(n - 1).
            target = [symbol if symbol >= 0 else symbol + 1 for symbol in target if symbol != ~0]
            stripped.append(Rule(label, source[1:], target, [*rule.features, *start_rule.features]))
    if not any(rule.label == goal for rule in stripped):
        raise ScfgjitError("cannot export to cdec: no glue rule reaches </s>")
    return RuleTable.from_rules([_sum_repeated_features(rule) for rule in stripped])


def _sum_repeated_features(rule: Rule) -> Rule:
    """Return the rule with each feature once, since cdec keeps only the last of several values."""
    sums: dict[int, float] = {}
    for feature, value in rule.features:
        sums[feature] = sums.get(feature, 0.0) + value
    return rule._replace(features=list(sums.items()))


def _misread_words(parts: ModelParts) -> list[int]:
    """Return the ids of the words that cdec would take for a nonterminal or a field separator.

    It takes `[music]` for a nonterminal only on the source side, but `[1]` on both sides.
    """
    source_symbols = np.concatenate(
        [parts.glue.source.values, *(rules.source.values for _, rules in parts.tables)]
    )
    source_counts = np.bincount(source_symbols[source_symbols >= 0], minlength=len(parts.words))
    return [
        word_id
        for word_id, word in enumerate(parts.words)
        if _NEVER_A_WORD.fullmatch(word)
        or (_SOURCE_NONTERMINAL.fullmatch(word) and source_counts[word_id])
    ]
