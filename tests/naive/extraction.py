"""Rule extraction and scoring, from the definitions. A pair is (source, target, links)."""

import collections
import itertools
import math

from tests.naive.grammar import Gap, Rule, scope


def cut(pair, phrase, gaps):
    """A phrase (label, source range, target range) less its gaps, and the links that remain."""
    (source, target, links), (label, inputs, outputs) = pair, phrase
    gaps = sorted(gaps, key=lambda gap: gap[1].start)
    left = [i for i in inputs if not any(i in gap[1][1:] for gap in gaps)]
    right = [j for j in outputs if not any(j in gap[2][1:] for gap in gaps)]
    labels = {gap[1].start: Gap(gap[0]) for gap in gaps}
    numbers = {gap[2].start: number for number, gap in enumerate(gaps)}
    rule = Rule(
        label,
        tuple(labels.get(i, source[i]) for i in left),
        tuple(numbers.get(j, target[j]) for j in right),
    )
    kept = [(left.index(i), right.index(j)) for i, j in links if i in left and i not in labels]
    return rule, tuple(sorted(kept))


def _ranges(length, longest):
    return [
        range(a, b) for a, b in itertools.combinations(range(length + 1), 2) if b - a <= longest
    ]


def _place(phrase, gaps):
    """Its cuts, but for the outer end of a gap that is at an edge."""
    place = []
    for side in (1, 2):
        spans = [own[side] for own in (phrase, *sorted(gaps, key=lambda gap: gap[1].start))]
        for end in ("start", "stop"):
            cuts = [getattr(span, end) for span in spans]
            place += [None if own == cuts[0] and own in cuts[1:] else own for own in cuts]
    return tuple(place)


def hiero(pair, max_span, max_symbols, max_gaps, min_gap, max_scope, counts_places=False):
    source, target, links = pair
    phrases = [
        ("X", inputs, outputs)
        for inputs in _ranges(len(source), max_span)
        for outputs in _ranges(len(target), max_span)
        if any(i in inputs for i, _ in links)
        and all((i in inputs) == (j in outputs) for i, j in links)
    ]
    counts, places = collections.Counter(), set()
    for phrase in phrases:
        inner = [
            p
            for p in phrases
            if set(p[1]) <= set(phrase[1]) and set(p[2]) <= set(phrase[2]) and len(p[1]) >= min_gap
        ]
        made = []
        for gaps in itertools.chain(
            *(itertools.combinations(inner, n) for n in range(max_gaps + 1))
        ):
            if any(
                set(a[1]) & set(b[1]) or set(a[2]) & set(b[2])
                for a, b in itertools.combinations(gaps, 2)
            ):
                continue
            rule, kept = cut(pair, phrase, gaps)
            touch = any(a[1].stop == b[1].start for a, b in itertools.permutations(gaps, 2))
            in_scope = not touch if max_scope is None else scope(rule.source) <= max_scope
            if kept and len(rule.source) <= max_symbols and in_scope:
                made.append((rule, kept))
                places.add((made[-1], _place(phrase, gaps)))
        for variant in made:
            counts[variant] += 1 / len(made)
    return collections.Counter(variant for variant, _ in places) if counts_places else counts


class Tree:
    def __init__(self, label, children, words):
        self.label, self.children, self.words = label, children, words

    def nodes(self):
        return [self, *(node for child in self.children for node in child.nodes())]

    def brackets(self, target):
        inside = (
            " ".join(child.brackets(target) for child in self.children) or target[self.words.start]
        )
        return f"({self.label} {inside})"


def random_tree(rng, words):
    if len(words) == 1 and rng.random() < 0.8:
        return Tree(rng.choice("NV"), [], words)
    cuts = sorted(rng.sample(words[1:], min(len(words) - 1, rng.choice([0, 1, 1, 1, 2]))))
    bounds = itertools.pairwise([words.start, *cuts, words.stop])
    return Tree(rng.choice("AB"), [random_tree(rng, range(a, b)) for a, b in bounds], words)


def ghkm(pair, tree, unary, max_size, max_depth, max_nodes, max_scope):
    source, _, links = pair
    covered = {node: {i for i, j in links if j in node.words} for node in tree.nodes()}
    linked, attached = {i for i, _ in links}, set()
    for i in set(range(len(source))) - linked if links else []:
        sides = [
            max((k for k in linked if k < i), default=None),
            min((k for k in linked if k > i), default=None),
        ]
        wanted = tree.words if None in sides else [j for k, j in links if k in sides]
        for node in [tree] if None in sides else tree.nodes():
            if set(wanted) <= set(node.words):
                covered[node].add(i)
                attached.add(node)
    span = {
        node: range(min(own, default=0), max(own, default=-1) + 1) for node, own in covered.items()
    }
    parent = {child: node for node in tree.nodes() for child in node.children}
    frontier = {
        node
        for node in tree.nodes()
        if span[node]
        and all(j in node.words for i, j in links if i in span[node])
        and (unary or node is tree or span[node] != span[parent[node]])
    }

    def fragments(node):
        """Gaps, size, depth, number of nodes, and whether the fragment is composed."""
        options = [
            [([child], 0, 0, 1, False), *((*f[:4], True) for f in fragments(child))]
            if child in frontier
            else fragments(child)
            for child in node.children
        ]
        is_inner = bool(node.children) or node in attached
        return [
            (
                [gap for part in parts for gap in part[0]],
                sum(part[1] for part in parts) + is_inner,
                max((part[2] for part in parts), default=0) + is_inner,
                sum(part[3] for part in parts) + 1,
                any(part[4] for part in parts),
            )
            for parts in itertools.product(*options)
        ]

    counts = collections.Counter()
    for node in frontier:
        for gaps, size, depth, nodes, is_composed in fragments(node):
            variant = cut(
                pair,
                (node.label, span[node], node.words),
                [(g.label, span[g], g.words) for g in gaps],
            )
            is_small = not is_composed or (
                size <= max_size and depth <= max_depth and nodes <= max_nodes
            )
            if is_small and scope(variant[0].source) <= max_scope:
                counts[variant] += 1
    return counts


def _lexical_weight(words, others, links, table):
    total = 0.0
    for at, word in enumerate(words):
        if isinstance(word, str):
            givens = [others[other] for own, other in links if own == at] or [None]
            chances = [
                table[word, g] / sum(n for (_, h), n in table.items() if h == g) for g in givens
            ]
            total += math.log(sum(chances) / len(chances))
    return total


def scores(pairs, counts):
    """Per rule, its four scores under each of its most frequent alignments."""
    table = collections.Counter()
    for source, target, links in pairs:
        table.update((source[i], target[j]) for i, j in links)
        table.update((word, None) for i, word in enumerate(source) if all(i != k for k, _ in links))
        table.update((None, word) for j, word in enumerate(target) if all(j != k for _, k in links))
    reverse = collections.Counter({(e, f): n for (f, e), n in table.items()})

    def target_side(rule):
        return rule.label, *(
            Gap(rule.preconditions[s]) if isinstance(s, int) else s for s in rule.target
        )

    joint, sources, targets = (collections.Counter() for _ in range(3))
    for (rule, _), count in counts.items():
        joint[rule] += count
        sources[rule.source] += count
        targets[target_side(rule)] += count
    how_many, discount = collections.Counter(math.ceil(c - 1e-5) for c in joint.values()), {0: 0.01}
    for c in range(1, 9):
        discount[c] = max(
            discount[c - 1], min(1, (c + 1) / c * (how_many[c + 1] + 0.1) / (how_many[c] + 0.1))
        )

    found = collections.defaultdict(dict)
    for (rule, links), count in counts.items():
        if count > max(n for (other, _), n in counts.items() if other == rule) - 1e-6:
            smoothed = joint[rule] * discount.get(math.ceil(joint[rule] - 1e-5), 1)
            found[rule][links] = [
                math.log(smoothed / targets[target_side(rule)]),
                _lexical_weight(rule.source, rule.target, links, table),
                math.log(smoothed / sources[rule.source]),
                _lexical_weight(rule.target, rule.source, [(j, i) for i, j in links], reverse),
            ]
    return found
