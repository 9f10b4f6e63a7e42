"""A derivation as a tree of rules, and the rest of what explains a translation.

`decoding/explain/` builds these from the search's arrays. Glue rules can make a tree as deep as the
sentence is long, so nothing here recurses. The symbols on a rule's sides are strings; the
subclasses of `str` below tell nonterminals and markers from words that are spelled the same.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scfgjit.results.match import Match


class Gap(str):
    """A nonterminal on a side of a rule, spelled `[label,k]`."""


class Marker(str):
    """A sentence marker on a side of a rule: `<s>` or `</s>`."""


class Unknown(str):
    """A word of the input that is copied to the output untranslated."""


@dataclass(eq=False)
class Derivation:
    """A rule applied to a span of the input, with the derivations that fill its nonterminals."""

    label: str  # the rule's left-hand side
    span: tuple[int, int]  # of input words, counted from 0; the end is exclusive
    source: list[str]  # a nonterminal reads `[label,k]`, and `children[k - 1]` fills it
    target: list[str]
    features: dict[str, float]  # of this rule alone, with its penalties but without the LMs
    children: list[Derivation] = field(default_factory=list, repr=False)
    # With a translation memory, a pair that the rule came from. Glue and copies have none.
    pair: Match | None = field(default=None, repr=False)

    def walk(self) -> Iterator[Derivation]:
        """Yield this node and all the nodes below it, parents first, from left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack += reversed(node.children)

    def to_dict(self) -> dict[str, Any]:
        """Return the tree as nested dicts and lists, as `--json` prints it."""
        dict_by_node: dict[int, dict[str, Any]] = {}
        for node in reversed(list(self.walk())):  # children before their parents
            children = [dict_by_node.pop(id(child)) for child in node.children]
            dict_by_node[id(node)] = node_as_dict(node) | {"children": children}
        return dict_by_node[id(self)]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the tree as a flat list of nodes, since a deep tree would overflow the stack."""
        flat_nodes = [vars(node) | {"children": len(node.children)} for node in self.walk()]
        return _unflattened, (flat_nodes,)

    def __str__(self) -> str:
        """Return one line for each rule, indented by its depth."""
        lines = []
        depth_by_node = {id(self): 0}
        for node in self.walk():
            depth = depth_by_node[id(node)]
            depth_by_node.update((id(child), depth + 1) for child in node.children)
            sides = f"{' '.join(node.source)} ||| {' '.join(node.target)}"
            lines.append(f"{'  ' * depth}[{node.label}] {node.span[0]}-{node.span[1]} ||| {sides}")
        return "\n".join(lines)


def node_as_dict(node: Derivation) -> dict[str, Any]:
    """Return a node as `Derivation.to_dict` does, but without its children."""
    fields = {
        "label": node.label,
        "span": list(node.span),
        "source": node.source,
        "target": node.target,
        "features": node.features,
    }
    return fields | {"pair": node.pair.to_dict()} if node.pair else fields


def _unflattened(flat_nodes: list[dict[str, Any]]) -> Derivation:
    """Rebuild the tree that `Derivation.__reduce__` listed. Users' pickles name this function."""
    subtrees: list[Derivation] = []
    for fields in reversed(flat_nodes):
        node = Derivation.__new__(Derivation)
        vars(node).update(fields, children=[subtrees.pop() for _ in range(fields["children"])])
        subtrees.append(node)
    return subtrees[0]


class Explanation(NamedTuple):
    """The details of one translation, which are computed only if someone asks for them."""

    features: dict[str, float]  # the totals, with the LMs' features
    derivation: Derivation
    alignment: list[tuple[int, int]]  # sorted pairs of an input and an output position
    output_length: int  # the number of output words
    input_words: list[str]
    weights: Mapping[str, float]  # by feature name


def add_features(total: dict[str, float], features: dict[str, float]) -> None:
    """Add feature values to `total`, in place."""
    for name, value in features.items():
        total[name] = total.get(name, 0.0) + value
