"""Export a model for Joshua: its grammars, glue, ARPA files, and a joshua.config with weights."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.core.vocabulary import COPY, END
from scfgjit.decoding.input.lexicon import JOSHUA_ESCAPES
from scfgjit.export.parts import NO_SPAN_LIMIT, ModelParts, take_apart
from scfgjit.export.spellings import safe_features, safe_labels
from scfgjit.formats.configs.blueprint import PER_WORD_IN_LOG10
from scfgjit.formats.configs.joshua import OOV_VALUE
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.writer import SymbolNames, write_rules
from scfgjit.lm.tables import list_ngrams
from scfgjit.model.model import Model

_BUILTIN_FEATURES = ("tm_", "lm_", "WordPenalty", "OOVPenalty")


class _GrammarFile(NamedTuple):
    name: str
    owner: str  # Joshua's name for the grammar
    max_span: int  # -1 marks a glue grammar
    rules: RuleTable


def export_joshua(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    """Write the model into the folder, and return the path of its joshua.config.

    With `lines`, only the rules that match those sentences are written.
    """
    parts = take_apart(model, folder, lines, peer_counts_markers=True, apply_table_limit=False)
    escapes = str.maketrans(JOSHUA_ESCAPES)
    # The ids up to COPY are reserved words such as <s>, which keep their spelling.
    parts.words[COPY + 1 :] = [word.translate(escapes) for word in parts.words[COPY + 1 :]]
    labels = safe_labels(parts.labels, unsafe=",|=")
    features = safe_features(parts.features, _BUILTIN_FEATURES)
    names = SymbolNames(parts.words, labels, features)

    config = []
    weights = {}
    for file_name, owner, max_span, rules in _grammar_files(parts):
        if not rules.target.lengths().all():
            logging.getLogger("scfgjit").warning("Joshua misreads rules with an empty target side")
        with parts.open_gzip(file_name) as file:
            # Joshua needs a field of features, so each rule gets one unnamed value of 0.
            write_rules(file, rules, names, moses=False, dense=np.zeros((len(rules), 1)))
        config.append(f"tm = thrax -owner {owner} -maxspan {max_span} -path {file_name}")
        for number in np.unique(rules.features.values):
            weights[features[number]] = parts.weight(parts.features[number])

    pass_through_label, pass_through_score = _pass_through(parts)
    table_limit = max((table.table_limit for table, _ in parts.tables), default=0)
    config += [
        f"goal-symbol = {_goal_label(parts.glue, labels)}",
        f"default-non-terminal = {labels[pass_through_label]}",
        f"num-translation-options = {table_limit}",
        f"mark-oovs = {'true' if model.recipe.oov.suffix else 'false'}",
    ]
    if model.recipe.input.lowercase:  # Joshua would take `lowercase = false` for true as well.
        config.append("lowercase = true")
    config += ["feature-function = OOVPenalty", "feature-function = WordPenalty"]
    # The divisors are the values that Joshua gives these features for one word.
    weights["WordPenalty"] = parts.word_weight / PER_WORD_IN_LOG10
    weights["OOVPenalty"] = pass_through_score / OOV_VALUE

    for number, lm in parts.word_lms():
        weights[f"lm_{number}"] = parts.weight(lm.feature) * lm.scale
        oov_option = ""
        if oov_weight := parts.weight(lm.oov_feature):
            weights[f"lm_{number}_oov"] = oov_weight
            oov_option = " -oov_feature"
        order = max(len(list_ngrams(model.lms, number)), 2)  # Its file always has bigrams.
        config.append(
            f"feature-function = LanguageModel -lm_type kenlm -lm_order {order} "
            f"-lm_file {parts.write_lm(number)}{oov_option}"
        )
    if arc_weights := parts.arc_weights():
        config += ["lattice-decoding = true", "feature-function = SourcePath"]
        weights["SourcePath"] = arc_weights[0]  # Joshua reads only one score on an arc.
    config += [f"{name} {weight!r}" for name, weight in weights.items()]
    write_text(parts.path("joshua.config"), "\n".join(config) + "\n")
    return parts.path("joshua.config")


def _grammar_files(parts: ModelParts) -> list[_GrammarFile]:
    """Name a file for each table of translation rules, and a last one for the glue."""
    files = []
    for number, (table, rules) in enumerate(parts.tables):
        suffix = number or ""
        max_span = table.max_span or NO_SPAN_LIMIT  # 0 means no limit
        files.append(_GrammarFile(f"grammar{suffix}.gz", f"pt{suffix}", max_span, rules))
    return [*files, _GrammarFile("glue.gz", "glue", -1, parts.glue)]


def _goal_label(glue: RuleTable, labels: list[str]) -> str:
    """Return the label of a whole sentence: that of the first glue rule that ends with `</s>`."""
    ends_sentence = glue.source.values[glue.source.starts[1:] - 1] == END
    return labels[glue.label[ends_sentence][0]] if ends_sentence.any() else "GOAL"


def _pass_through(parts: ModelParts) -> tuple[int, float]:
    """Return the label and the score for a word that Joshua copies to the output.

    Joshua may copy any word. If the model copies only unknown words, and cheaply, the score is
    lowered so that copying stays a last resort.
    """
    label, score = parts.best_pass_through()
    is_cheap = score > OOV_VALUE / 2
    if is_cheap and parts.model.recipe.oov.pass_through != "all":
        logging.getLogger("scfgjit").warning(
            f"Joshua passes known words through too, so passing through scores {OOV_VALUE:g} more"
        )
        score += OOV_VALUE
    return label, score
