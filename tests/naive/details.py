"""A derivation's tree, rule features and alignment, by recursion over its steps."""

import collections
import itertools

import numpy as np

from scfgjit.core.vocabulary import COPY, END
from scfgjit.grammar.features import penalty_values
from scfgjit.text.terms import Term, word_borders


def _sum(*pairs):
    total = collections.defaultdict(float)
    for name, value in itertools.chain(*pairs):
        total[name] += value
    return dict(total)


def details_of(explainer, derivation):
    """The tree as `to_dict` has it, the sum of its rules' features, and the alignment."""
    model, spell = explainer.model, explainer.lexicon.spell
    recipe, names, steps = model.recipe, model.symbols, derivation.flat.steps
    borders, words, features = (
        word_borders(derivation.positions),
        ["<s>", *derivation.positions],
        [],
    )

    def visit(at):
        """Its node, and per output word the input words that it is linked to."""
        number, start, end, first = steps[["rule", "start", "end", "children"]][at].item()
        rules, tables = model.rules.take(np.array([number])), model.tables_of([number])
        rule = rules.rule(0)
        own = [(names.features.spell(feature), value) for feature, value in rule.features]
        own += [(n, float(v[0])) for n, v in penalty_values(recipe, rules, tables) if v[0]]
        labels = [names.labels.spell(~symbol) for symbol in rule.source if symbol < 0]
        gaps = [f"[{label},{k}]" for k, label in enumerate(labels, 1)]
        children = [visit(first + gap) for gap in range(len(gaps))]
        source, inputs, gap, position = [], [], 0, start
        for symbol in rule.source:
            source.append(gaps[gap] if symbol < 0 else spell(symbol))
            inputs.append(range(*borders[position : position + 2]) if symbol > END else [])
            position = steps[first + gap]["end"] if symbol < 0 else position + 1
            gap += symbol < 0
        target, width = [gaps[~s] if s < 0 else spell(s) for s in rule.target], 1
        if COPY in rule.source and isinstance(term := words[start], Term):
            source, target, width = term.source, term.target, len(term.target)
            own += term.more_penalties(recipe).items()
        elif COPY in rule.source:
            source, target = [words[start]], [words[start] + recipe.copy_suffix] * len(target)
        outputs = []
        for place, symbol in enumerate(rule.target):
            linked = {word for s, t in rule.links if t == place for word in inputs[s]}
            outputs += children[~symbol][1] if symbol < 0 else [linked] * width * (symbol > END)
        features.append(own)
        if at == 0:
            return children[0][0], outputs
        if recipe.tables[tables[0]].hidden:
            node = children[0][0]
            return node | {"features": _sum(node["features"].items(), own)}, outputs
        node = {"label": names.labels.spell(rule.label), "span": [borders[start], borders[end]]}
        node |= {"source": source, "target": target, "features": _sum(own)}
        return node | {"children": [child for child, _ in children]}, outputs

    tree, outputs = visit(0)
    links = sorted((word, at) for at, linked in enumerate(outputs) for word in linked)
    return tree, _sum(*features), links
