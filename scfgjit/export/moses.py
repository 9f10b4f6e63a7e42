"""Export a model for Moses' chart decoder: its rule tables, glue, ARPA files and a moses.ini.

A Moses rule table holds probabilities, and the decoder takes their logarithms. So a feature's
value is written as its exponential where that fits a float, and as a sparse feature otherwise.
"""

from __future__ import annotations

import dataclasses
import logging
import math
import re
from collections.abc import Iterable

import numpy as np

from scfgjit.core.recipe import Penalty
from scfgjit.core.rule_table import RuleTable
from scfgjit.export.parts import NO_SPAN_LIMIT, ModelParts, take_apart
from scfgjit.export.spellings import escape_words, safe_labels
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.conversion import MOSES_FLOOR
from scfgjit.formats.rules.writer import SymbolNames, write_rules
from scfgjit.model.model import Model

# Bars and brackets are syntax, and a byte-order mark at the start of a line is dropped on reading.
_MISREAD_WORD = re.compile(r"[|\[\]]|^\ufeff")
_MAX_DENSE_FEATURES = 64  # Each takes a column in every rule, so the rarer ones are left sparse.
_LARGEST_LOGARITHM = 80  # exp(80) and exp(-80) fit a float32, with some room to spare


def export_moses(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    """Write the model into the folder, and return the path of its moses.ini.

    With `lines`, only the rules that match those sentences are written.
    """
    parts = take_apart(
        model,
        folder,
        lines,
        peer_has_penalty=_is_phrase_penalty,
        peer_counts_markers=True,
        apply_table_limit=False,
    )
    misread = [word_id for word_id, word in enumerate(parts.words) if _MISREAD_WORD.search(word)]
    escape_words(parts.words, misread, "Moses")
    parts.labels = safe_labels(parts.labels, unsafe="|")
    if unary_count := sum(int(rules.unary().sum()) for _, rules in parts.tables):
        logging.getLogger("scfgjit").warning(f"Moses will not apply the {unary_count} unary rules")

    unknown_weight, unknown_section = _write_unknown_labels(parts)
    phrase_penalties = filter(_is_phrase_penalty, model.recipe.penalties)
    feature_lines = ["UnknownWordPenalty", "WordPenalty", "PhrasePenalty"]
    weights = {
        "UnknownWordPenalty0": [unknown_weight],
        "WordPenalty0": [-parts.word_weight],  # Moses counts -1 for each word.
        "PhrasePenalty0": [sum(parts.weight(penalty.feature) for penalty in phrase_penalties)],
    }

    tables = [
        (f"rules{number or ''}.gz", rules, table.table_limit)
        for number, (table, rules) in enumerate(parts.tables)
    ]
    tables.append(("glue.gz", parts.glue, 0))  # 0 means no table limit
    sparse_weights = ""
    for number, (file_name, rules, table_limit) in enumerate(tables):
        name = f"TranslationModel{number}"
        weights[name], sparse_lines = _write_table(parts, rules, name, file_name)
        sparse_weights += sparse_lines
        feature_lines.append(
            f"PhraseDictionaryMemory name={name} num-features={len(weights[name])} "
            f"path={file_name} input-factor=0 output-factor=0 table-limit={table_limit}"
        )
    for number, lm in parts.word_lms():
        name = f"LM{number}"
        # Moses scores an LM in natural logarithms.
        weights[name] = [parts.weight(lm.feature) * lm.scale / math.log(10)]
        oov_option = ""
        if oov_weight := parts.weight(lm.oov_feature):
            weights[name].append(oov_weight)
            oov_option = " oov-feature=1"
        lm_file = parts.write_lm(number)
        feature_lines.append(f"KENLM name={name} factor=0 path={lm_file}{oov_option}")

    # A `max_span` of 0 means no limit.
    span_limits = [table.max_span or NO_SPAN_LIMIT for table, _ in parts.tables]
    sections = {
        "input-factors": ["0"],
        "mapping": [f"{number} T {number}" for number in range(len(tables))],
        "search-algorithm": ["3"],  # chart decoding
        "non-terminals": ["X"],
        "max-chart-span": [str(limit) for limit in (*span_limits, NO_SPAN_LIMIT)],  # glue is last
    }
    if sparse_weights:
        write_text(parts.path("sparse-weights"), sparse_weights)
        sections["weight-file"] = ["sparse-weights"]
    sections["feature"] = feature_lines
    sections["weight"] = [
        f"{name}= {' '.join(map(repr, values))}" for name, values in weights.items()
    ]
    write_text(parts.path("moses.ini"), unknown_section + _config_text(sections))
    return parts.path("moses.ini")


def _config_text(sections: dict[str, list[str]]) -> str:
    return "\n".join(
        f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items()
    )


def _is_phrase_penalty(penalty: Penalty) -> bool:
    """Return whether the penalty counts 1 for every rule, as Moses' PhrasePenalty does."""
    return penalty == Penalty(penalty.feature, "rules", 1.0)


def _dense_features(rules: RuleTable, use_counts: np.ndarray) -> np.ndarray:
    """Return the ascending ids of the features that get a column of scores in the rule table.

    They are the most used among the features whose values can all be written as probabilities.
    """
    # Moses reads a probability of 0 as MOSES_FLOOR, so that value can be written too.
    is_too_large = (abs(rules.values) > _LARGEST_LOGARITHM) & (rules.values != MOSES_FLOOR)
    can_be_dense = use_counts > 0
    can_be_dense[rules.features.values[is_too_large]] = False
    by_use = np.argsort(-use_counts, kind="stable")
    return np.sort(by_use[can_be_dense[by_use]][:_MAX_DENSE_FEATURES])


def _write_table(
    parts: ModelParts, rules: RuleTable, name: str, file_name: str
) -> tuple[list[float], str]:
    """Write a rule table that the moses.ini calls `name`.

    Return the weights of its dense scores, and the lines that weight its sparse features.
    """
    feature_ids = rules.features.values  # one for each of `rules.values`
    use_counts = np.bincount(feature_ids, minlength=len(parts.features))
    dense_ids = _dense_features(rules, use_counts)
    feature_column = np.full(len(use_counts), -1)  # -1 for a sparse feature
    feature_column[dense_ids] = np.arange(len(dense_ids))
    is_dense = feature_column[feature_ids] >= 0

    logarithms = np.zeros((len(rules), max(len(dense_ids), 1)))  # A table needs one score at least.
    cells = rules.features.row_numbers()[is_dense], feature_column[feature_ids[is_dense]]
    np.add.at(logarithms, cells, rules.values[is_dense])
    sparse_only = dataclasses.replace(
        rules, features=rules.features.where(~is_dense), values=rules.values[~is_dense]
    )
    names = SymbolNames(
        parts.words, parts.labels, [f"f{number}" for number in range(len(use_counts))]
    )
    with parts.open_gzip(file_name) as file:
        write_rules(file, sparse_only, names, moses=True, dense=np.exp(logarithms))

    dense_weights = [parts.weight(parts.features[number]) for number in dense_ids] or [0.0]
    sparse_ids = np.flatnonzero((use_counts > 0) & (feature_column < 0))
    sparse_lines = "".join(
        f"{name}_f{number} {parts.weight(parts.features[number])!r}\n" for number in sparse_ids
    )
    return dense_weights, sparse_lines


def _write_unknown_labels(parts: ModelParts) -> tuple[float, str]:
    """Make Moses score an unknown word as the model does, with a file of labels if one is needed.

    Return the weight of UnknownWordPenalty, and the section of moses.ini that names the file. For
    an unknown word, that feature's value is the logarithm of the label's probability in the file,
    or else MOSES_FLOOR.
    """
    largest_score = max((score for _, score in parts.pass_through), key=abs)
    if [parts.labels[label] for label, _ in parts.pass_through] == ["X"]:  # Moses' default
        return largest_score / MOSES_FLOOR, ""
    weight = 1.0
    if abs(largest_score) >= _LARGEST_LOGARITHM:  # Scale the scores until their exp fits a float.
        weight = abs(largest_score) / (_LARGEST_LOGARITHM / 2)
    lines = "".join(
        f"{parts.labels[label]} {math.exp(score / weight):.8g}\n"
        for label, score in parts.pass_through
    )
    write_text(parts.path("unknown-lhs"), lines)
    return weight, "[unknown-lhs]\nunknown-lhs\n\n"
