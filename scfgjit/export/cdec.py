"""A model for cdec."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, END
from scfgjit.export.parts import Parts, take_apart
from scfgjit.export.spellings import escape_words, safe_features, safe_labels
from scfgjit.formats.configs.blueprint import PER_WORD_IN_LOG10
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.writer import Names, write_rules
from scfgjit.model.model import Model

_SOURCE_GAP = re.compile(r"\[[^\[\]]+\]")
_NEVER_A_WORD = re.compile(r"\|\|\||\[([^\[\]]+,)?[0-9]+\]")
_NO_SPAN_LIMIT = 1000
_RELUCTANCE = -100.0


def _glue_without_markers(parts: Parts, goal: int) -> RuleTable:
    """cdec's LM adds the markers itself. Rules that reach `</s>` make the goal."""
    rules = [parts.glue.rule(number) for number in range(len(parts.glue))]
    starts = {rule.label: rule for rule in rules if list(rule.source) == [BEGIN]}
    stripped = []
    for rule in rules:
        label = goal if rule.source[-1] == END else rule.label
        source, target = ([s for s in side if s not in (BEGIN, END)] for side in rule[1:3])
        if source:
            stripped.append(Rule(label, source, target, rule.features))
        if len(source) > 1 and (start := starts.get(~source[0])):  # the first piece stands alone
            target = [symbol if symbol >= 0 else symbol + 1 for symbol in target if symbol != ~0]
            stripped.append(Rule(label, source[1:], target, [*rule.features, *start.features]))
    if not any(rule.label == goal for rule in stripped):
        raise ScfgjitError("cannot export to cdec: no glue rule reaches </s>")
    return RuleTable.from_rules([_with_sums(rule) for rule in stripped])


def _with_sums(rule: Rule) -> Rule:
    """cdec would keep only the last of a repeated feature."""
    sums: dict[int, float] = {}
    for feature, value in rule.features:
        sums[feature] = sums.get(feature, 0.0) + value
    return rule._replace(features=list(sums.items()))


def _misread_words(parts: Parts) -> list[int]:
    """`[music]` is a gap on the source side only; `[1]` is one on both."""
    sources = np.concatenate(
        [parts.glue.source.values, *(r.source.values for _, r in parts.tables)]
    )
    in_source = np.bincount(sources[sources >= 0], minlength=len(parts.words))
    return [
        number
        for number, word in enumerate(parts.words)
        if _NEVER_A_WORD.fullmatch(word) or (_SOURCE_GAP.fullmatch(word) and in_source[number])
    ]


def export_cdec(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    parts = take_apart(model, folder, lines, lambda penalty: False, False, True)
    escape_words(parts.words, _misread_words(parts), "cdec")
    *labels, goal = safe_labels([*parts.labels, "WHOLE"], ",", ["Goal"])  # cdec's own top label
    glue = _glue_without_markers(parts, len(labels))
    features = safe_features(parts.features, ("WordPenalty", "PassThrough", "LanguageModel"))
    names = Names(parts.words, [*labels, goal], features)
    files = {f"grammar{n or ''}.gz": rules for n, (_, rules) in enumerate(parts.tables)}
    for name, rules in {**files, "glue.gz": glue}.items():
        with parts.compressed(name) as file:
            write_rules(file, rules, names, False, np.zeros((0, 0)))

    label, score = max(parts.pass_through, key=lambda option: option[1])
    if model.recipe.pass_through != "all" and score > _RELUCTANCE / 2:
        logging.getLogger("scfgjit").warning(
            f"cdec passes known words through too, so passing through scores {_RELUCTANCE:g} more"
        )
        score += _RELUCTANCE
    used = np.unique(np.concatenate([rules.features.values for rules in (*files.values(), glue)]))
    weights = {features[number]: parts.weight(parts.features[number]) for number in used}
    weights |= {"WordPenalty": parts.word_weight / PER_WORD_IN_LOG10, "PassThrough": score}
    spans = [table.max_span or _NO_SPAN_LIMIT for table, _ in parts.tables]
    config = [
        "formalism=scfg",
        *(f"grammar={name}" for name in files),
        "scfg_extra_glue_grammar=glue.gz",
        "scfg_no_hiero_glue_grammar=true",
        f"goal={goal}",
        f"scfg_max_span_limit={max(spans, default=_NO_SPAN_LIMIT)}",
        f"scfg_default_nt={labels[label]}",
        "add_pass_through_rules=true",
        "weights=weights",
        "feature_function=WordPenalty",
    ]
    for number, lm in parts.lms():
        name = f"LanguageModel{number + 1 if number else ''}"
        weights[name] = parts.weight(lm.feature) * lm.scale
        weights[f"{name}_OOV"] = parts.weight(lm.unknown_feature)
        config.append(f"feature_function=KLanguageModel -n {name} {parts.write_lm(number)}")
    weights |= {f"LatticeCost_{at}": weight for at, weight in enumerate(parts.arc_weights())}
    write_text(parts.path("weights"), "".join(f"{n} {value!r}\n" for n, value in weights.items()))
    write_text(parts.path("cdec.ini"), "\n".join(config) + "\n")
    return parts.path("cdec.ini")
