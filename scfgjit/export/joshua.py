"""A model for Joshua."""

from __future__ import annotations

import logging
from collections.abc import Iterable

import numpy as np

from scfgjit.core.vocabulary import COPY, END
from scfgjit.decoding.input.lexicon import JOSHUA_ESCAPES
from scfgjit.export.parts import take_apart
from scfgjit.export.spellings import safe_features, safe_labels
from scfgjit.formats.configs.blueprint import PER_WORD_IN_LOG10
from scfgjit.formats.configs.joshua import OOV_VALUE
from scfgjit.formats.io.files import PathLike, write_text
from scfgjit.formats.rules.writer import Names, write_rules
from scfgjit.lm.tables import list_ngrams
from scfgjit.model.model import Model

_NO_SPAN_LIMIT = 1000


def export_joshua(model: Model, folder: PathLike, lines: Iterable[str] | None) -> str:
    parts = take_apart(model, folder, lines, lambda penalty: False, True, False)
    escapes = str.maketrans(JOSHUA_ESCAPES)
    parts.words[COPY + 1 :] = [word.translate(escapes) for word in parts.words[COPY + 1 :]]
    labels = safe_labels(parts.labels, ",|=")
    features = safe_features(parts.features, ("tm_", "lm_", "WordPenalty", "OOVPenalty"))
    names = Names(parts.words, labels, features)
    tables = [
        (f"grammar{number or ''}.gz", f"pt{number or ''}", table.max_span or _NO_SPAN_LIMIT, rules)
        for number, (table, rules) in enumerate(parts.tables)
    ]
    config, weights = [], {}
    for name, owner, span, rules in [*tables, ("glue.gz", "glue", -1, parts.glue)]:
        if not rules.target.lengths().all():
            logging.getLogger("scfgjit").warning("Joshua misreads rules with an empty target side")
        with parts.compressed(name) as file:  # with one unnamed value, as Joshua needs the field
            write_rules(file, rules, names, False, np.zeros((len(rules), 1)))
        config.append(f"tm = thrax -owner {owner} -maxspan {span} -path {name}")
        for number in np.unique(rules.features.values):
            weights[features[number]] = parts.weight(parts.features[number])

    ends = parts.glue.source.values[parts.glue.source.starts[1:] - 1] == END
    label, score = max(parts.pass_through, key=lambda option: option[1])
    if model.recipe.pass_through != "all" and score > OOV_VALUE / 2:
        logging.getLogger("scfgjit").warning(
            f"Joshua passes known words through too, so passing through scores {OOV_VALUE:g} more"
        )
        score += OOV_VALUE
    config += [
        f"goal-symbol = {labels[parts.glue.label[ends][0]] if ends.any() else 'GOAL'}",
        f"default-non-terminal = {labels[label]}",
        f"num-translation-options = {max((t.table_limit for t, _ in parts.tables), default=0)}",
        f"mark-oovs = {str(bool(model.recipe.copy_suffix)).lower()}",
        *["lowercase = true"] * model.recipe.lowercases,  # Joshua takes any value for true
        "feature-function = OOVPenalty",
        "feature-function = WordPenalty",
    ]
    weights |= {
        "WordPenalty": parts.word_weight / PER_WORD_IN_LOG10,
        "OOVPenalty": score / OOV_VALUE,
    }
    for number, lm in parts.lms():
        weights[f"lm_{number}"] = parts.weight(lm.feature) * lm.scale
        option = ""
        if unknown := parts.weight(lm.unknown_feature):
            weights[f"lm_{number}_oov"], option = unknown, " -oov_feature"
        order = max(len(list_ngrams(model.lms, number)), 2)
        config.append(
            f"feature-function = LanguageModel -lm_type kenlm -lm_order {order} "
            f"-lm_file {parts.write_lm(number)}{option}"
        )
    for weight in parts.arc_weights()[:1]:  # Joshua reads one score on an arc
        config += ["lattice-decoding = true", "feature-function = SourcePath"]
        weights["SourcePath"] = weight
    config += [f"{name} {value!r}" for name, value in weights.items()]
    write_text(parts.path("joshua.config"), "\n".join(config) + "\n")
    return parts.path("joshua.config")
