"""Rule extraction and scoring, from the definitions. A pair is (source, target, links)."""

import collections
import itertools
import math

from tests.naive.grammar import Gap, Rule, scope


def cut(pair, phrase, gaps):
    """Cut gaps out of a phrase (label, source range, target range). Return (rule, links)."""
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


def _occurrence(phrase, gaps):
    """Return the borders of a phrase and its gaps, with None for those that they share."""
    borders = []
    for side in (1, 2):
        spans = [part[side] for part in (phrase, *sorted(gaps, key=lambda gap: gap[1].start))]
        for end in ("start", "stop"):
            cuts = [getattr(span, end) for span in spans]
            borders += [None if at == cuts[0] and at in cuts[1:] else at for at in cuts]
    return tuple(borders)


def hiero(
    pair, max_span, max_symbols, max_gaps, min_gap, max_scope, counts_places=False, tree=None
):
    """Count each (rule, links) of one sentence pair, by trying all sets of gaps.

    With a tree, the rules have SAMT's labels.
    """
    source, target, links = pair
    phrases = [
        (samt_label(tree, outputs) if tree else "X", inputs, outputs)
        for inputs in _ranges(len(source), max_span)
        for outputs in _ranges(len(target), max_span)
        if any(i in inputs for i, _ in links)
        and all((i in inputs) == (j in outputs) for i, j in links)
    ]
    counts, occurrences = collections.Counter(), collections.defaultdict(list)
    for phrase in phrases:
        inner = [
            p
            for p in phrases
            if set(p[1]) <= set(phrase[1]) and set(p[2]) <= set(phrase[2]) and len(p[1]) >= min_gap
        ]
        variants = []
        for gaps in itertools.chain(
            *(itertools.combinations(inner, n) for n in range(max_gaps + 1))
        ):
            if any(
                set(a[1]) & set(b[1]) or set(a[2]) & set(b[2])
                for a, b in itertools.combinations(gaps, 2)
            ):
                continue
            rule, rule_links = cut(pair, phrase, gaps)
            touch = any(a[1].stop == b[1].start for a, b in itertools.permutations(gaps, 2))
            in_scope = not touch if max_scope is None else scope(rule.source) <= max_scope
            is_shortened = counts_places and len(gaps) > 1 and max_symbols > 4
            if rule_links and len(rule.source) <= max_symbols - is_shortened and in_scope:
                variants.append((rule, rule_links))
                occurrences[unlabelled(rule), _occurrence(phrase, gaps)].append(variants[-1])
        for variant in variants:
            counts[variant] += 1 / len(variants)
    if counts_places:
        counts.clear()
        for variants in occurrences.values():
            for variant in variants:
                counts[variant] += 1 / len(variants)
    return counts


def unlabelled(rule):
    source = tuple(Gap("X") if isinstance(symbol, Gap) else symbol for symbol in rule.source)
    return Rule("X", source, rule.target)


def samt_label(tree, span):
    """Label a range of target words, by trying all pairs of constituents."""
    topmost = {node.words: node.label for node in reversed(tree.nodes())}
    if span in topmost:
        return topmost[span]
    forms = {
        "+": lambda a, b: [*a, *b] == [*span],
        "/": lambda a, b: [*a] == [*span, *b],
        "\\": lambda a, b: [*a] == [*b, *span],
    }
    for sign, fits in forms.items():
        if found := [(a, b) for a in topmost for b in topmost if fits(a, b)]:
            ((a, b),) = found
            return topmost[a] + sign + topmost[b]
    return "X"


class Tree:
    """A node of a target tree. `words` is the range of positions that it covers."""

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
    """Make a tree over a range of positions, with unary and ternary nodes too."""
    if len(words) == 1 and rng.random() < 0.8:
        return Tree(rng.choice("NV"), [], words)
    cuts = sorted(rng.sample(words[1:], min(len(words) - 1, rng.choice([0, 1, 1, 1, 2]))))
    bounds = itertools.pairwise([words.start, *cuts, words.stop])
    return Tree(rng.choice("AB"), [random_tree(rng, range(a, b)) for a, b in bounds], words)


def ghkm(pair, tree, unary, max_size, max_depth, max_nodes, max_scope):
    """Count each (rule, links) of one sentence pair, by listing all fragments of its tree."""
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
        node: range(min(positions, default=0), max(positions, default=-1) + 1)
        for node, positions in covered.items()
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
        """List the fragments under a node: (gaps, size, depth, nodes, is it composed)."""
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
    """Return ln lex(words | others). `table` counts (word, other), with None for NULL."""
    total = 0.0
    for at, word in enumerate(words):
        if isinstance(word, str):
            givens = [others[other] for position, other in links if position == at] or [None]
            probabilities = [
                table[word, g] / sum(n for (_, h), n in table.items() if h == g) for g in givens
            ]
            total += math.log(sum(probabilities) / len(probabilities))
    return total


def scores(pairs, counts):
    """Return, per rule, its four scores under each of its most frequent alignments."""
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
    counts_of_counts, discount = (
        collections.Counter(math.ceil(c - 1e-5) for c in joint.values()),
        {0: 0.01},
    )
    for c in range(1, 9):
        discount[c] = max(
            discount[c - 1],
            min(1, (c + 1) / c * (counts_of_counts[c + 1] + 0.1) / (counts_of_counts[c] + 0.1)),
        )

    by_rule = collections.defaultdict(dict)
    for (rule, links), count in counts.items():
        if count > max(n for (other, _), n in counts.items() if other == rule) - 1e-6:
            smoothed = joint[rule] * discount.get(math.ceil(joint[rule] - 1e-5), 1)
            by_rule[rule][links] = [
                math.log(smoothed / targets[target_side(rule)]),
                _lexical_weight(rule.source, rule.target, links, table),
                math.log(smoothed / sources[rule.source]),
                _lexical_weight(rule.target, rule.source, [(j, i) for i, j in links], reverse),
            ]
    return by_rule
