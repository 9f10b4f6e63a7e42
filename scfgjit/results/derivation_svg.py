"""A derivation as two trees that meet at the word alignment, and its rules' scores.

A rule has the same number and colour in both trees and in the list below them.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

from scfgjit.results.canvas import FAINT, Canvas, width_of
from scfgjit.results.derivation import Derivation, Explanation, Gap, Marker, Unknown

_COLOURS = ("#0072b2", "#c25400", "#00805e", "#a8447f", "#7a5cc4", "#8a6d00", "#007f8c", "#b3261e")
_GLUE_COLOUR = "#777777"
_GAIN, _LOSS = "#4c9f70", "#d1605e"
_MARGIN, _SPACE, _LEVEL, _LINKS, _ROW, _BAR = 16, 14, 26, 64, 22, 160
_SMALL = 11
_OUTLIER = 10  # times the largest score of an ordinary rule


class _Rule(NamedTuple):
    number: int
    node: Derivation
    colour: str

    def name(self) -> str:
        return f"{self.node.label} {self.number}"

    def is_unknown(self) -> bool:
        return any(isinstance(word, Unknown) for word in self.node.source)

    def sides(self) -> str:
        note = "  (unknown word, passed through)" * self.is_unknown()
        return f"{' '.join(self.node.source)}  →  {' '.join(self.node.target)}{note}"


class _Placed(NamedTuple):
    x: float
    rule: int


def _items(node: Derivation, side: str) -> list[str | Derivation]:
    """One side's words and children."""
    fillers = dict(
        zip((symbol for symbol in node.source if isinstance(symbol, Gap)), node.children)
    )
    symbols = (symbol for symbol in getattr(node, side) if not isinstance(symbol, Marker))
    return [fillers[symbol] if isinstance(symbol, Gap) else symbol for symbol in symbols]


class _Tree:
    """One side, laid out from left to right."""

    def __init__(self, rules: dict[int, _Rule], side: str) -> None:
        self._rules = rules
        self.leaves: list[tuple[str | None, _Rule]] = []  # None stands under a rule with nothing
        self._below: dict[int, list[int | Derivation]] = {key: [] for key in rules}
        root = next(iter(rules.values()))
        waiting: list[tuple[str | Derivation | None, _Rule | None]] = [(root.node, None)]
        while waiting:
            item, parent = waiting.pop()
            if item is None or isinstance(item, str):
                assert parent is not None
                self._below[id(parent.node)].append(len(self.leaves))
                self.leaves.append((item, parent))
                continue
            if parent is not None:
                self._below[id(parent.node)].append(item)
            own: list[str | Derivation | None] = [*_items(item, side)] or [None]
            waiting += [(below, rules[id(item)]) for below in reversed(own)]
        self._levels: dict[int, int] = {}
        for key in reversed(rules):
            lower = (self._levels[id(c)] for c in self._below[key] if not isinstance(c, int))
            self._levels[key] = 1 + max(lower, default=0)
        self.height = _LEVEL * self._levels[id(root.node)] + _LEVEL / 2
        self._widths = [
            _SPACE + max(width_of(word or ""), width_of(rule.name(), _SMALL) + 8)
            for word, rule in self.leaves
        ]
        self.width = sum(self._widths)

    def draw(self, canvas: Canvas, width: float, y: float, direction: int) -> list[_Placed]:
        """The words stand at `y`, and the tree grows away from them."""
        widths = [own * width / self.width for own in self._widths]
        xs = [_MARGIN + end - own / 2 for end, own in zip(itertools.accumulate(widths), widths)]
        for x, (word, rule) in zip(xs, self.leaves):
            canvas.text(x, y, word or "ε", fill=rule.colour if word else FAINT)
        places: dict[int, tuple[float, float]] = {}
        for key, rule in reversed(self._rules.items()):
            level = y + direction * (_LEVEL * self._levels[key] + 4)
            feet = [
                (xs[item], y + 12 * direction) if isinstance(item, int) else places[id(item)]
                for item in self._below[key]
            ]
            stems = "".join(f"M{x:.1f} {foot:.1f}V{level:.1f}" for x, foot in feet)
            bar = f"M{feet[0][0]:.1f} {level:.1f}H{feet[-1][0]:.1f}"
            canvas.add("path", d=stems + bar, stroke=rule.colour, stroke_width=1.5, fill="none")
            x = (feet[0][0] + feet[-1][0]) / 2
            places[key] = x, level + 8 * direction
            _badge(canvas, rule, x, level)
        return [_Placed(x, r.number) for x, (word, r) in zip(xs, self.leaves) if word is not None]


def _badge(canvas: Canvas, rule: _Rule, x: float, y: float) -> None:
    width = width_of(rule.name(), _SMALL) + 8
    box = {"x": x - width / 2, "y": y - 8, "width": width, "height": 16, "rx": 5}
    canvas.add("rect", rule.sides(), fill=rule.colour, **box)
    canvas.text(x, y, rule.name(), fill="#fff", font_size=_SMALL, pointer_events="none")


def _draw_links(
    canvas: Canvas,
    inputs: list[_Placed],
    outputs: list[_Placed],
    alignment: list[tuple[int, int]],
    y: float,
) -> None:
    """A rule that has no links of its own gets a dashed line between its first words."""
    top, bottom = y + 12, y + _LINKS - 12
    for a, b in alignment:
        canvas.line(inputs[a].x, top, outputs[b].x, bottom, FAINT)
    above, below = ({word.rule: word.x for word in reversed(side)} for side in (inputs, outputs))
    for rule in sorted((above.keys() & below.keys()) - {inputs[a].rule for a, _ in alignment}):
        canvas.line(above[rule], top, below[rule], bottom, FAINT, stroke_dasharray="3 3")


def _shares(explanation: Explanation, rules: list[_Rule]) -> list[tuple[_Rule | str, float]]:
    """Each rule's score, then the features that belong to no rule: those of the LMs."""
    weights, rest = explanation.weights, dict(explanation.features)
    rows: list[tuple[_Rule | str, float]] = []
    for rule in rules:
        own = rule.node.features.items()
        rows.append((rule, sum(weights.get(name, 0.0) * value for name, value in own)))
        rest.update({name: rest[name] - value for name, value in own})
    scores = {name: weights.get(name, 0.0) * value for name, value in rest.items()}
    return rows + [(name, score) for name, score in scores.items() if abs(score) > 1e-6]


def _full_bar(rows: list[tuple[_Rule | str, float]]) -> float:
    """The score that fills a bar. A penalty such as an unknown word's must not flatten the rest."""
    known = [
        (row, abs(s)) for row, s in rows if s and (isinstance(row, str) or not row.is_unknown())
    ]
    sizes = [size for _, size in known] or [max(abs(score) for _, score in rows) or 1.0]
    ordinary = max([min(sizes), *(size for row, size in known if isinstance(row, _Rule))])
    return max(size for size in sizes if size <= _OUTLIER * ordinary)


def _draw_bar(canvas: Canvas, x: float, y: float, share: float) -> None:
    """One that is too long has a break in it."""
    width, colour = _BAR * min(abs(share), 1.0), _GAIN if share > 0 else _LOSS
    canvas.add("rect", x=x, y=y - 6, width=width, height=12, fill=colour)
    if abs(share) > 1:
        cuts = "".join(f"M{x + _BAR - back:.1f} {y + 7:.1f}l6 -14" for back in (26, 20))
        canvas.add("path", "not to scale", d=cuts, stroke="#fff", stroke_width=3)


def _draw_shares(canvas: Canvas, rows: list[tuple[_Rule | str, float]], top: float) -> float:
    """Returns the width."""
    full = _full_bar(rows)
    names = max(width_of(row.name(), _SMALL) + 8 for row, _ in rows if isinstance(row, _Rule))
    bars, right = _MARGIN + 76, 0.0
    left = bars + _BAR + _SPACE
    for at, (row, score) in enumerate(rows):
        y = top + at * _ROW
        canvas.text(bars - 8, y, f"{score:+.2f}", "end")
        _draw_bar(canvas, bars, y, score / full)
        text, x = (row, left) if isinstance(row, str) else (row.sides(), left + names + _SPACE)
        if isinstance(row, _Rule):
            _badge(canvas, row, left + names / 2, y)
        canvas.text(x, y, text, "start")
        right = max(right, x + width_of(text))
    y = top + len(rows) * _ROW
    canvas.line(_MARGIN, y - _ROW / 2, bars + _BAR, y - _ROW / 2, FAINT)
    canvas.text(
        bars - 8, y + 2, f"{sum(score for _, score in rows):+.2f}", "end", font_weight="bold"
    )
    canvas.text(bars, y + 2, "score", "start", font_weight="bold")
    return right + _MARGIN


def derivation_svg(explanation: Explanation) -> str:
    colours, rules, words = itertools.cycle(_COLOURS), {}, explanation.words
    for number, node in enumerate(explanation.derivation.walk(), 1):
        items = _items(node, "source") + _items(node, "target")
        has_words = any(isinstance(item, str) for item in items)
        rules[id(node)] = _Rule(number, node, next(colours) if has_words else _GLUE_COLOUR)
    source, target = _Tree(rules, "source"), _Tree(rules, "target")
    canvas, width = Canvas(), max(source.width, target.width)
    upper = _MARGIN + source.height
    inputs, outputs = (
        source.draw(canvas, width, upper, -1),
        target.draw(canvas, width, upper + _LINKS, 1),
    )
    _draw_links(canvas, inputs, outputs, explanation.alignment, upper)
    rows, top = (
        _shares(explanation, list(rules.values())),
        upper + _LINKS + target.height + 2 * _MARGIN,
    )
    width = max(width + 2 * _MARGIN, _draw_shares(canvas, rows, top))
    return canvas.svg(
        width, top + _ROW * len(rows) + _MARGIN + 4, f"Derivation of: {' '.join(words)}"
    )
