"""A model for Moses."""

from __future__ import annotations

import dataclasses
import logging
import math
import re
from collections.abc import Iterable

import numpy as np

from scfgjit.core.recipe import Penalty
from scfgjit.core.rule_table import RuleTable
from scfgjit.export.parts import Parts, take_apart
from scfgjit.export.spellings import escape_words, safe_labels
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.reader import MOSES_FLOOR
from scfgjit.formats.rules.writer import Names, write_rules
from scfgjit.model.model import Model

_MISREAD = re.compile(r"[|\[\]]|^\ufeff")  # a line's byte-order mark is dropped on reading
_MAX_DENSE = 64
_LARGEST_LOGARITHM = 80  # of a probability that a float32 can hold
_GLUE_SPAN = 1000


def _is_phrase_penalty(penalty: Penalty) -> bool:
    return penalty == Penalty(penalty.feature, "rules", 1.0)


def _write_table(
    parts: Parts, rules: RuleTable, name: str, file_name: str
) -> tuple[list[float], str]:
    """Return the weights of its scores, and the lines for those of its sparse features."""
    numbers, values = rules.features.values, rules.values
    uses = np.bincount(numbers, minlength=len(parts.features))
    can_be_dense = uses > 0
    can_be_dense[numbers[(abs(values) > _LARGEST_LOGARITHM) & (values != MOSES_FLOOR)]] = False
    by_use = np.argsort(-uses, kind="stable")
    dense = np.sort(by_use[can_be_dense[by_use]][:_MAX_DENSE])
    column = np.full(len(uses), -1)
    column[dense] = np.arange(len(dense))
    is_dense = column[numbers] >= 0
    logarithms = np.zeros((len(rules), max(len(dense), 1)))
    cells = rules.features.row_numbers()[is_dense], column[numbers[is_dense]]
    np.add.at(logarithms, cells, values[is_dense])
    rest = dataclasses.replace(
        rules, features=rules.features.where(~is_dense), values=values[~is_dense]
    )
    names = Names(parts.words, parts.labels, [f"f{number}" for number in range(len(uses))])
    with parts.compressed(file_name) as file:
        write_rules(file, rest, names, True, np.exp(logarithms))
    sparse = np.flatnonzero((uses > 0) & (column < 0))
    lines = "".join(f"{name}_f{n} {parts.weight(parts.features[n])!r}\n" for n in sparse)
    return [parts.weight(parts.features[number]) for number in dense] or [0.0], lines


def _unknown_words(parts: Parts) -> tuple[float, str]:
    """The weight of Moses' penalty, and the file of labels, that give the model's scores."""
    worst = min((score for _, score in parts.pass_through), key=lambda score: -abs(score))
    if [parts.labels[label] for label, _ in parts.pass_through] == ["X"]:
        return worst / MOSES_FLOOR, ""
    weight = 1.0 if abs(worst) < _LARGEST_LOGARITHM else abs(worst) / (_LARGEST_LOGARITHM / 2)
    lines = "".join(
        f"{parts.labels[label]} {math.exp(score / weight):.8g}\n"
        for label, score in parts.pass_through
    )
    write_text(parts.path("unknown-lhs"), lines)
    return weight, "[unknown-lhs]\nunknown-lhs\n\n"


def export_moses(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    parts = take_apart(model, folder, lines, _is_phrase_penalty, True, False)
    escape_words(parts.words, [n for n, w in enumerate(parts.words) if _MISREAD.search(w)], "Moses")
    parts.labels = safe_labels(parts.labels, "|")
    if unary := sum(int(rules.unary().sum()) for _, rules in parts.tables):
        logging.getLogger("scfgjit").warning(f"Moses will not apply the {unary} unary rules")

    unknown_weight, unknown_section = _unknown_words(parts)
    per_rule = sum(parts.weight(p.feature) for p in model.recipe.penalties if _is_phrase_penalty(p))
    features = ["UnknownWordPenalty", "WordPenalty", "PhrasePenalty"]
    weights = {
        "UnknownWordPenalty0": [unknown_weight],
        "WordPenalty0": [-parts.word_weight],
        "PhrasePenalty0": [per_rule],
    }
    tables = [(rules, table.table_limit, table.max_span) for table, rules in parts.tables]
    sparse = ""
    for number, (rules, limit, _) in enumerate([*tables, (parts.glue, 0, 0)]):
        name = f"TranslationModel{number}"
        file_name = "glue.gz" if number == len(tables) else f"rules{number or ''}.gz"
        weights[name], more = _write_table(parts, rules, name, file_name)
        sparse += more
        features.append(
            f"PhraseDictionaryMemory name={name} num-features={len(weights[name])} "
            f"path={file_name} input-factor=0 output-factor=0 table-limit={limit}"
        )
    for number, lm in parts.lms():
        name, unknown = f"LM{number}", parts.weight(lm.unknown_feature)
        weights[name] = [parts.weight(lm.feature) * lm.scale / math.log(10)] + [unknown] * bool(
            unknown
        )
        option = " oov-feature=1" if unknown else ""
        features.append(f"KENLM name={name} factor=0 path={parts.write_lm(number)}{option}")
    if sparse:
        write_text(parts.path("sparse-weights"), sparse)

    sections = {
        "input-factors": ["0"],
        "mapping": [f"{number} T {number}" for number in range(len(tables) + 1)],
        "search-algorithm": ["3"],
        "non-terminals": ["X"],
        "max-chart-span": [str(span or _GLUE_SPAN) for _, _, span in tables] + [str(_GLUE_SPAN)],
        **({"weight-file": ["sparse-weights"]} if sparse else {}),
        "feature": features,
        "weight": [f"{name}= {' '.join(map(repr, values))}" for name, values in weights.items()],
    }
    text = "\n".join(
        f"[{name}]\n" + "".join(f"{v}\n" for v in values) for name, values in sections.items()
    )
    write_text(parts.path("moses.ini"), unknown_section + text)
    return parts.path("moses.ini")
