"""What the decoder returns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Gap(str):
    """A symbol of a rule's side that is no word, however it is spelled."""


class Marker(str):
    """Likewise: `<s>` or `</s>`."""


@dataclass(eq=False)
class Derivation:
    """A rule applied to a span of the input, with the derivations that fill its gaps."""

    label: str
    span: tuple[int, int]  # input words, from 0, without the end
    source: list[str]  # a gap reads `[label,k]`, and `children[k - 1]` fills it
    target: list[str]
    features: dict[str, float]  # the rule's own, penalties included; the LM's are not local
    children: list[Derivation] = field(default_factory=list, repr=False)

    def walk(self) -> Iterator[Derivation]:
        """This derivation and all below it, parents first, from left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack += reversed(node.children)

    def to_dict(self) -> dict[str, Any]:
        """The tree as nested dicts and lists, as `--json` prints it."""
        done: dict[int, dict[str, Any]] = {}
        for node in reversed(list(self.walk())):  # no recursion: glue nests as deep as it is long
            done[id(node)] = {
                "label": node.label,
                "span": list(node.span),
                "source": node.source,
                "target": node.target,
                "features": node.features,
                "children": [done.pop(id(child)) for child in node.children],
            }
        return done[id(self)]

    def __str__(self) -> str:
        lines, depths = [], {id(self): 0}
        for node in self.walk():
            depth = depths[id(node)]
            depths.update((id(child), depth + 1) for child in node.children)
            sides = f"{' '.join(node.source)} ||| {' '.join(node.target)}"
            lines.append(f"{'  ' * depth}[{node.label}] {node.span[0]}-{node.span[1]} ||| {sides}")
        return "\n".join(lines)


class Explanation(NamedTuple):
    features: dict[str, float]
    derivation: Derivation
    alignment: list[tuple[int, int]]
    length: int  # in output words
    words: list[str]  # of the input
    weights: Mapping[str, float]


def add_features(total: dict[str, float], more: dict[str, float]) -> None:
    for name, value in more.items():
        total[name] = total.get(name, 0.0) + value


class Translation:
    """One translation of one line. All but `text` and `score` is worked out on first use."""

    def __init__(self, text: str, score: float, explain: Callable[[], Explanation]) -> None:
        self.text = text
        self.score = score
        self._explain = explain

    @functools.cached_property
    def _explanation(self) -> Explanation:
        return self._explain()

    @property
    def features(self) -> dict[str, float]:
        """The feature values, whose weighted sum is the score. An absent one is 0."""
        return self._explanation.features

    @property
    def derivation(self) -> Derivation:
        return self._explanation.derivation

    @property
    def alignment(self) -> list[tuple[int, int]]:
        """Sorted pairs of an input word's and an output word's position."""
        return self._explanation.alignment

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        from scfgjit.pictures.derivation import derivation_svg

        return derivation_svg(self._explanation)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Translation(text={self.text!r}, score={self.score:.4f})"
