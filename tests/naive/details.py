"""The twin of `decoding/explain/details.py`: a derivation's details, by recursion."""

import collections
import itertools

import numpy as np

from scfgjit.core.vocabulary import COPY, END
from scfgjit.grammar.features import penalty_values
from scfgjit.text.terms import Term, word_borders


def _sum_features(*feature_lists):
    """Add up lists of (name, value) into a dict, in the order of first occurrence."""
    total = collections.defaultdict(float)
    for name, value in itertools.chain(*feature_lists):
        total[name] += value
    return dict(total)


def details_of(explainer, derivation):
    """Return the tree as `to_dict` has it, the sum of its rules' features, and the alignment."""
    model, spell = explainer.model, explainer.lexicon.spell
    recipe, names = model.recipe, model.symbols
    steps = derivation.flat.steps
    borders = word_borders(derivation.positions)
    positions = ["<s>", *derivation.positions]
    features_of_steps = []

    def visit(step):
        """Return a step's node, and for each word that it writes the linked input words."""
        number, start, end, first_child = steps[["rule", "start", "end", "children"]][step].item()
        rules, tables = model.rules.take(np.array([number])), model.tables_of([number])
        rule = rules.rule(0)
        features = [(names.features.spell(feature), value) for feature, value in rule.features]
        for name, (value,) in penalty_values(recipe, rules, tables):
            if value:
                features.append((name, float(value)))
        labels = [names.labels.spell(~symbol) for symbol in rule.source if symbol < 0]
        gaps = [f"[{label},{k}]" for k, label in enumerate(labels, 1)]
        children = [visit(first_child + gap) for gap in range(len(gaps))]

        source = []
        input_words = []  # per source symbol
        gap = 0
        position = start
        for symbol in rule.source:
            input_words.append(range(*borders[position : position + 2]) if symbol > END else [])
            if symbol < 0:
                source.append(gaps[gap])
                position = steps[first_child + gap]["end"]
                gap += 1
            else:
                source.append(spell(symbol))
                position += 1
        target = [gaps[~symbol] if symbol < 0 else spell(symbol) for symbol in rule.target]
        width = 1  # the output words for each word of the target side
        if COPY in rule.source and isinstance(term := positions[start], Term):
            source, target, width = term.source, term.target, len(term.target)
            features += term.penalty_corrections(recipe).items()
        elif COPY in rule.source:
            source = [positions[start]]
            target = [positions[start] + recipe.oov.suffix] * len(target)

        outputs = []
        for place, symbol in enumerate(rule.target):
            if symbol < 0:
                outputs += children[~symbol][1]
            elif symbol > END:
                linked = {word for s, t in rule.links if t == place for word in input_words[s]}
                outputs += [linked] * width
        features_of_steps.append(features)

        if step == 0:  # the goal's rule
            return children[0][0], outputs
        if recipe.tables[tables[0]].is_hidden:
            node = children[0][0]
            return node | {"features": _sum_features(node["features"].items(), features)}, outputs
        node = {"label": names.labels.spell(rule.label), "span": [borders[start], borders[end]]}
        node |= {"source": source, "target": target, "features": _sum_features(features)}
        return node | {"children": [child for child, _ in children]}, outputs

    tree, outputs = visit(0)
    links = sorted((word, at) for at, linked in enumerate(outputs) for word in linked)
    return tree, _sum_features(*features_of_steps), links
