"""A derivation as a tree of rules, and all else that explains a translation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Gap(str):
    """A symbol of a rule's side that is no word, however it is spelled."""


class Marker(str):
    """Likewise: `<s>` or `</s>`."""


class Unknown(str):
    """A word of the input that passes through untranslated."""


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

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat list, since pickle would recurse as deep as the tree."""
        rows = [vars(node) | {"children": len(node.children)} for node in self.walk()]
        return _unflattened, (rows,)

    def __str__(self) -> str:
        lines, depths = [], {id(self): 0}
        for node in self.walk():
            depth = depths[id(node)]
            depths.update((id(child), depth + 1) for child in node.children)
            sides = f"{' '.join(node.source)} ||| {' '.join(node.target)}"
            lines.append(f"{'  ' * depth}[{node.label}] {node.span[0]}-{node.span[1]} ||| {sides}")
        return "\n".join(lines)


def _unflattened(rows: list[dict[str, Any]]) -> Derivation:
    done: list[Derivation] = []
    for row in reversed(rows):
        node = Derivation.__new__(Derivation)
        vars(node).update(row, children=[done.pop() for _ in range(row["children"])])
        done.append(node)
    return done[0]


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
