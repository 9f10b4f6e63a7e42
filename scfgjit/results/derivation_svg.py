"""Drawing a derivation as SVG, for `scfgjit draw`, notebooks and the server's page.

From top to bottom, the picture has the source tree, the word alignment, the target tree upside
down, and a bar for each rule's share of the score. A rule has the same number and colour in both
trees and beside its bar. All lengths are in pixels.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

from scfgjit.results.canvas import FAINT_COLOUR, Canvas, text_width
from scfgjit.results.derivation import Derivation, Explanation, Gap, Marker, Unknown

_RULE_COLOURS = (
    "#0072b2", "#c25400", "#00805e", "#a8447f", "#7a5cc4", "#8a6d00", "#007f8c", "#b3261e",
)  # fmt: skip
_GLUE_COLOUR = "#777777"  # for every rule without words
_GAIN_COLOUR = "#4c9f70"
_LOSS_COLOUR = "#d1605e"

_MARGIN = 16
_SPACING = 14  # between words, and between the columns of the scores
_LEVEL_HEIGHT = 26  # of one level of a tree
_ALIGNMENT_HEIGHT = 64  # from the input words to the output words
_ROW_HEIGHT = 22  # of one score
_BAR_WIDTH = 160  # of a full bar
_BADGE_FONT_SIZE = 11
_OUTLIER_FACTOR = 10  # a score over this many times the largest rule's does not set the scale

_UP, _DOWN = -1, 1  # the direction in which a tree grows from its words


class _Rule(NamedTuple):
    """A node of the derivation, as the picture shows it."""

    number: int
    node: Derivation
    colour: str

    def name(self) -> str:
        return f"{self.node.label} {self.number}"

    def badge_width(self) -> float:
        return text_width(self.name(), _BADGE_FONT_SIZE) + 8

    def is_unknown(self) -> bool:
        return any(isinstance(word, Unknown) for word in self.node.source)

    def description(self) -> str:
        """Return the rule's two sides as one line."""
        note = "  (unknown word, passed through)" if self.is_unknown() else ""
        return f"{' '.join(self.node.source)}  →  {' '.join(self.node.target)}{note}"


class _Leaf(NamedTuple):
    word: str | None  # None is the ε under a rule whose side is empty
    rule: _Rule


class _DrawnWord(NamedTuple):
    x: float
    rule_number: int


class _ScoreRow(NamedTuple):
    """One summand of the translation's score."""

    origin: _Rule | str  # a rule, or the name of a feature that belongs to no rule
    score: float


def _words_and_children(node: Derivation, side: str) -> list[str | Derivation]:
    """Return a rule's "source" or "target" side without markers, and with children in its gaps."""
    gaps = (symbol for symbol in node.source if isinstance(symbol, Gap))
    child_by_gap = dict(zip(gaps, node.children))
    symbols = (symbol for symbol in getattr(node, side) if not isinstance(symbol, Marker))
    return [child_by_gap[symbol] if isinstance(symbol, Gap) else symbol for symbol in symbols]


class _Tree:
    """The layout of the derivation's source or target side, with its words from left to right."""

    def __init__(self, rules: dict[int, _Rule], side: str) -> None:
        """`rules` has every node by its `id`, parents first."""
        self._rules = rules
        root = next(iter(rules.values()))
        self._leaves: list[_Leaf] = []
        # Per node: what hangs under it, each an index into `_leaves` or another node.
        self._branches: dict[int, list[int | Derivation]] = {node_id: [] for node_id in rules}
        self._collect_leaves(root, side)

        self._levels: dict[int, int] = {}  # per node, its distance from the words
        for node_id in reversed(rules):
            children = [branch for branch in self._branches[node_id] if not isinstance(branch, int)]
            child_levels = (self._levels[id(child)] for child in children)
            self._levels[node_id] = 1 + max(child_levels, default=0)
        self.height = _LEVEL_HEIGHT * self._levels[id(root.node)] + _LEVEL_HEIGHT / 2

        self._leaf_widths = [
            _SPACING + max(text_width(word or ""), rule.badge_width())
            for word, rule in self._leaves
        ]
        self.width = sum(self._leaf_widths)

    def _collect_leaves(self, root: _Rule, side: str) -> None:
        """Fill `_leaves` and `_branches`, by a depth-first walk in the order of this side."""
        stack: list[tuple[str | Derivation | None, _Rule]] = []

        def push_side(rule: _Rule) -> None:
            symbols: list[str | Derivation | None] = [*_words_and_children(rule.node, side)]
            stack.extend((symbol, rule) for symbol in reversed(symbols or [None]))

        push_side(root)
        while stack:
            symbol, parent = stack.pop()
            if symbol is None or isinstance(symbol, str):
                self._branches[id(parent.node)].append(len(self._leaves))
                self._leaves.append(_Leaf(symbol, parent))
            else:
                self._branches[id(parent.node)].append(symbol)
                push_side(self._rules[id(symbol)])

    def draw(self, canvas: Canvas, width: float, y: float, direction: int) -> list[_DrawnWord]:
        """Draw the words at height `y`, spread over `width`, and the tree over or under them.

        Return the x coordinate and the rule's number of each word.
        """
        widths = [leaf_width * width / self.width for leaf_width in self._leaf_widths]
        leaf_xs = [
            _MARGIN + right_edge - leaf_width / 2
            for right_edge, leaf_width in zip(itertools.accumulate(widths), widths)
        ]
        for x, (word, rule) in zip(leaf_xs, self._leaves):
            canvas.text(x, y, word or "ε", fill=rule.colour if word else FAINT_COLOUR)

        # Each rule is a bar with a stem to each of its branches, and a badge in the middle.
        stem_ends: dict[int, tuple[float, float]] = {}  # per node, where its parent's stem meets it
        for node_id, rule in reversed(self._rules.items()):
            bar_y = y + direction * (_LEVEL_HEIGHT * self._levels[node_id] + 4)
            feet = []
            for branch in self._branches[node_id]:
                if isinstance(branch, int):
                    feet.append((leaf_xs[branch], y + 12 * direction))
                else:
                    feet.append(stem_ends[id(branch)])
            left, right = feet[0][0], feet[-1][0]
            stems = "".join(f"M{x:.1f} {foot_y:.1f}V{bar_y:.1f}" for x, foot_y in feet)
            bar = f"M{left:.1f} {bar_y:.1f}H{right:.1f}"
            canvas.add("path", d=stems + bar, stroke=rule.colour, stroke_width=1.5, fill="none")
            middle = (left + right) / 2
            stem_ends[node_id] = middle, bar_y + 8 * direction
            _draw_badge(canvas, rule, middle, bar_y)
        return [
            _DrawnWord(x, leaf.rule.number)
            for x, leaf in zip(leaf_xs, self._leaves)
            if leaf.word is not None
        ]


def _draw_badge(canvas: Canvas, rule: _Rule, x: float, y: float) -> None:
    """Draw a rule's label and number in a coloured box, centred on a point."""
    width = rule.badge_width()
    box = {"x": x - width / 2, "y": y - 8, "width": width, "height": 16, "rx": 5}
    canvas.add("rect", rule.description(), fill=rule.colour, **box)
    canvas.text(x, y, rule.name(), fill="#fff", font_size=_BADGE_FONT_SIZE, pointer_events="none")


def _first_word_xs(words: list[_DrawnWord]) -> dict[int, float]:
    """Return where each rule's first word stands, by the rule's number."""
    return {word.rule_number: word.x for word in reversed(words)}


def _draw_alignment(
    canvas: Canvas,
    input_words: list[_DrawnWord],
    output_words: list[_DrawnWord],
    alignment: list[tuple[int, int]],
    input_y: float,
) -> None:
    """Draw the alignment links. A rule without links gets a dashed line between its first words."""
    top = input_y + 12
    bottom = input_y + _ALIGNMENT_HEIGHT - 12
    for source, target in alignment:
        canvas.line(input_words[source].x, top, output_words[target].x, bottom, FAINT_COLOUR)
    input_xs, output_xs = _first_word_xs(input_words), _first_word_xs(output_words)
    linked_rules = {input_words[source].rule_number for source, _ in alignment}
    for rule in sorted((input_xs.keys() & output_xs.keys()) - linked_rules):
        canvas.line(
            input_xs[rule], top, output_xs[rule], bottom, FAINT_COLOUR, stroke_dasharray="3 3"
        )


def _score_rows(explanation: Explanation, rules: list[_Rule]) -> list[_ScoreRow]:
    """Return each rule's score, and then those of the features that are left, such as the LMs'."""
    weights = explanation.weights
    remaining = dict(explanation.features)
    rows = []
    for rule in rules:
        features = rule.node.features.items()
        score = sum(weights.get(name, 0.0) * value for name, value in features)
        rows.append(_ScoreRow(rule, score))
        for name, value in features:
            remaining[name] -= value
    for name, value in remaining.items():
        score = weights.get(name, 0.0) * value
        if abs(score) > 1e-6:  # less than this is the rounding of the subtractions
            rows.append(_ScoreRow(name, score))
    return rows


def _score_of_full_bar(rows: list[_ScoreRow]) -> float:
    """Return the score that fills a bar. An outlier, such as an OOV's, is left out."""
    candidates = [
        row
        for row in rows
        if row.score and (isinstance(row.origin, str) or not row.origin.is_unknown())
    ]
    if not candidates:
        return max(abs(row.score) for row in rows) or 1.0
    sizes = [abs(row.score) for row in candidates]
    rule_sizes = [abs(row.score) for row in candidates if isinstance(row.origin, _Rule)]
    largest_ordinary = max(rule_sizes, default=min(sizes))
    return max(size for size in sizes if size <= _OUTLIER_FACTOR * largest_ordinary)


def _draw_bar(canvas: Canvas, x: float, y: float, fraction: float) -> None:
    """Draw a signed fraction of a full bar. A bar that would be longer gets a break in it."""
    width = _BAR_WIDTH * min(abs(fraction), 1.0)
    colour = _GAIN_COLOUR if fraction > 0 else _LOSS_COLOUR
    canvas.add("rect", x=x, y=y - 6, width=width, height=12, fill=colour)
    if abs(fraction) > 1:
        slashes = "".join(f"M{x + _BAR_WIDTH - inset:.1f} {y + 7:.1f}l6 -14" for inset in (26, 20))
        canvas.add("path", "not to scale", d=slashes, stroke="#fff", stroke_width=3)


def _draw_scores(canvas: Canvas, rows: list[_ScoreRow], top: float) -> float:
    """Draw a number, a bar and a caption for each row, and their total. Return the width used."""
    full_bar = _score_of_full_bar(rows)
    badges_width = max(row.origin.badge_width() for row in rows if isinstance(row.origin, _Rule))
    bars_x = _MARGIN + 76  # leaves room for the numbers
    captions_x = bars_x + _BAR_WIDTH + _SPACING
    right_edge = 0.0
    for row_number, (origin, score) in enumerate(rows):
        y = top + row_number * _ROW_HEIGHT
        canvas.text(bars_x - 8, y, f"{score:+.2f}", "end")
        _draw_bar(canvas, bars_x, y, score / full_bar)
        if isinstance(origin, _Rule):
            _draw_badge(canvas, origin, captions_x + badges_width / 2, y)
            caption = origin.description()
            x = captions_x + badges_width + _SPACING
        else:
            caption = origin
            x = captions_x
        canvas.text(x, y, caption, "start")
        right_edge = max(right_edge, x + text_width(caption))

    y = top + len(rows) * _ROW_HEIGHT
    line_y = y - _ROW_HEIGHT / 2
    canvas.line(_MARGIN, line_y, bars_x + _BAR_WIDTH, line_y, FAINT_COLOUR)
    total = sum(row.score for row in rows)
    canvas.text(bars_x - 8, y + 2, f"{total:+.2f}", "end", font_weight="bold")
    canvas.text(bars_x, y + 2, "score", "start", font_weight="bold")
    return right_edge + _MARGIN


def _number_rules(derivation: Derivation) -> dict[int, _Rule]:
    """Give each node a number and a colour. Return them by the nodes' `id`, parents first."""
    colours = itertools.cycle(_RULE_COLOURS)
    rules = {}
    for number, node in enumerate(derivation.walk(), 1):
        symbols = _words_and_children(node, "source") + _words_and_children(node, "target")
        has_words = any(isinstance(symbol, str) for symbol in symbols)
        rules[id(node)] = _Rule(number, node, next(colours) if has_words else _GLUE_COLOUR)
    return rules


def derivation_svg(explanation: Explanation) -> str:
    """Return the picture of a translation's derivation, as an SVG document."""
    rules = _number_rules(explanation.derivation)
    source_tree, target_tree = _Tree(rules, "source"), _Tree(rules, "target")
    canvas = Canvas()
    trees_width = max(source_tree.width, target_tree.width)
    input_y = _MARGIN + source_tree.height
    output_y = input_y + _ALIGNMENT_HEIGHT
    input_words = source_tree.draw(canvas, trees_width, input_y, _UP)
    output_words = target_tree.draw(canvas, trees_width, output_y, _DOWN)
    _draw_alignment(canvas, input_words, output_words, explanation.alignment, input_y)

    rows = _score_rows(explanation, list(rules.values()))
    scores_y = output_y + target_tree.height + 2 * _MARGIN
    scores_width = _draw_scores(canvas, rows, scores_y)
    width = max(trees_width + 2 * _MARGIN, scores_width)
    height = scores_y + _ROW_HEIGHT * len(rows) + _MARGIN + 4
    return canvas.svg(width, height, f"Derivation of: {' '.join(explanation.input_words)}")
