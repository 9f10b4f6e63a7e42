"""A model's rules as the API shows them: one by one as `Rule`, or in batches as `Rules`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS, RuleTable
from scfgjit.results.derivation import Gap


@dataclass(frozen=True)
class Rule:
    """A translation rule. Its sides are spelled as those of a `Derivation` are."""

    id: int | None  # its number in the model, as in `Forest.rules`; None while a model is built
    label: str  # the left-hand side
    source: list[str]  # a nonterminal reads `[label,k]`
    target: list[str]
    features: dict[str, float]  # those that are stored with it, and so without the penalties
    links: list[tuple[int, int]]  # a position on each side; nonterminals have positions too

    def __str__(self) -> str:
        return f"[{self.label}] ||| {' '.join(self.source)} ||| {' '.join(self.target)}"


class Rules:
    """A batch of rules, as read-only arrays. Iterating over it is slow, and gives each `Rule`.

    The source side of rule r is `source[source_starts[r]:source_starts[r + 1]]`, and so for
    `target` and `links`. A symbol n from 0 up stands for `words[n]`. On the source side, ~n is a
    nonterminal with the label `label_names[n]`. On the target side, it is the source's n-th
    nonterminal, counted from 0.
    """

    def __init__(
        self, table: RuleTable, names: Sequence[Sequence[str]], ids: np.ndarray | None = None
    ) -> None:
        """Only scfgjit makes batches. `names` has those of the words, labels and features."""
        self._table, self._ids = table, ids
        self.words, self.label_names, self._feature_names = names
        self.labels = _read_only(table.label)  # per rule, its left-hand side
        self.source_starts, self.source = map(
            _read_only, (table.source.starts, table.source.values)
        )
        self.target_starts, self.target = map(
            _read_only, (table.target.starts, table.target.values)
        )
        self.link_starts = _read_only(table.links.starts)
        # A row for each link, with its source and its target position.
        self.links = _read_only(np.column_stack(np.divmod(table.links.values, 1 << LINK_BITS)))

    def __len__(self) -> int:
        return len(self._table)

    def feature(self, name: str) -> np.ndarray:
        """Return each rule's value of a feature that rules store. It is 0 where a rule has none."""
        if name not in self._feature_names:
            raise KeyError(f"rules store only these features: {' '.join(self._feature_names)}")
        features = self._table.features
        is_it = features.values == self._feature_names.index(name)
        return features.row_sums(np.where(is_it, self._table.values, 0.0).astype(float))

    def _sums(self, side: Ragged, value_of: Callable[[str], float]) -> np.ndarray:
        words = side.where(side.values >= 0)
        distinct, places = np.unique(words.values, return_inverse=True)
        values = np.array([value_of(self.words[word]) for word in distinct.tolist()], float)
        return words.row_sums(values[places])

    def source_sums(self, value_of: Callable[[str], float]) -> np.ndarray:
        """Return each rule's sum of `value_of` over its source words. It sees each word once."""
        return self._sums(self._table.source, value_of)

    def target_sums(self, value_of: Callable[[str], float]) -> np.ndarray:
        """Return each rule's sum of `value_of` over its target words. It sees each word once."""
        return self._sums(self._table.target, value_of)

    def __iter__(self) -> Iterator[Rule]:
        ids = [None] * len(self) if self._ids is None else self._ids.tolist()
        for number, rule in zip(ids, map(self._table.rule, itertools.count())):
            labels = [self.label_names[~symbol] for symbol in rule.source if symbol < 0]
            gaps = [Gap(f"[{label},{k}]") for k, label in enumerate(labels, 1)]
            in_order = iter(gaps)
            yield Rule(
                number,
                self.label_names[rule.label],
                [self.words[symbol] if symbol >= 0 else next(in_order) for symbol in rule.source],
                [self.words[symbol] if symbol >= 0 else gaps[~symbol] for symbol in rule.target],
                {self._feature_names[feature]: value for feature, value in rule.features},
                list(rule.links),
            )

    def __repr__(self) -> str:
        return f"Rules({len(self):,} rules)"


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
