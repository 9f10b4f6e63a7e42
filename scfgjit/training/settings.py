"""What `train`, `tune` and `enrich` are asked to do, with their options' defaults and checks."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.recipe import METRICS
from scfgjit.search.bilingual.settings import MAX_LENGTH, Coverage, Parsing
from scfgjit.training.features.registry import OPTIONAL_FEATURES

OPTIMIZERS = ("risk", "mert", "mira")
TRAINED_GLUES = ("monotone", "abc")
BINARIZATIONS = ("left", "right", "none")
SYMMETRIZATIONS = (
    "grow-diag-final-and",
    "grow-diag-final",
    "grow-diag",
    "grow",
    "intersection",
    "union",
)

USUAL_SPAN, SHORT_SPAN, MANY_WORDS = 10, 7, 1_000_000
USUAL_GAP = 2
MANY_DEV_LINES = 200  # enough to choose more than a few weights by

_MAX_LENGTH = 1000
_MAX_ORDER = 12
_MOST_SUBWORDS = 200_000
_HIERO = ("max_span", "max_symbols", "max_gaps", "min_gap")
_GHKM = ("max_rule_size", "max_rule_depth", "max_nodes")
_IDLE_WITH = {
    "target_trees": _HIERO,
    "lm": ("lm_text", "order", "lm_prune"),
    "alignment": ("symmetrize",),
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_least(settings: object, least: int, *names: str) -> None:
    for name in names:
        whole_number(_flag(name), getattr(settings, name), least)


def _check_choices(settings: object, **choices: Sequence[str]) -> None:
    for name, allowed in choices.items():
        if getattr(settings, name) not in allowed:
            raise ScfgjitError(f"{_flag(name)} must be one of {', '.join(allowed)}")


def _check_thresholds(thresholds: Sequence[int], order: int) -> None:
    if isinstance(thresholds, str) or not isinstance(thresholds, Sequence):
        raise ScfgjitError("--lm-prune takes a list of counts, such as 0 0 1")
    counts = [whole_number("--lm-prune", count) for count in thresholds]
    if len(counts) > order:
        raise ScfgjitError(f"--lm-prune has {len(counts)} counts, but the order is {order}")
    if counts != sorted(counts):
        raise ScfgjitError("the counts of --lm-prune may not fall: an n-gram needs its parts")


def check_dev_set(source: object, targets: object) -> None:
    if (source is None) == bool(targets):
        raise ScfgjitError("--dev-source and --dev-target go together")


def _check_together(given: Collection[str]) -> None:
    def flags(*names: str) -> list[str]:
        return [_flag(name) for name in names if name in given]

    for leader, idle in _IDLE_WITH.items():
        if leader in given and (found := flags(*idle)):
            raise ScfgjitError(f"{found[0]} has no use with {_flag(leader)}")
    if (raw := flags("raw", "pairs")) and (found := flags("alignment", "target_trees")):
        raise ScfgjitError(f"{found[0]} needs tokenised text, so it cannot go with {raw[0]}")
    if not raw and (found := flags("subwords", "dev_pairs")):
        raise ScfgjitError(f"{found[0]} is for raw text, so it needs --raw or --pairs")
    if "lattice" in given and "dev_source" not in given:
        raise ScfgjitError("--lattice is for the dev set, so it needs --dev-source")
    if len(flags("dev_pairs", "dev_source")) > 1:
        raise ScfgjitError("give either --dev-pairs, or --dev-source and --dev-target")
    found = flags(*_GHKM, "binarize_trees", "unary", "phrases")
    if found and "target_trees" not in given:
        raise ScfgjitError(f"{found[0]} needs --target-trees")


@dataclass(frozen=True)
class Extraction:
    max_scope: int | None = None
    max_span: int | None = None  # for Hiero; None follows the corpus
    max_symbols: int = 5
    max_gaps: int = 2
    min_gap: int | None = None  # and so does this
    max_rule_size: int = 3  # for GHKM
    max_rule_depth: int = 3
    max_nodes: int = 15
    unary: bool = False
    phrases: bool = False
    prune: bool = True

    def __post_init__(self) -> None:
        _check_least(self, 0, "max_symbols", "max_gaps", *_GHKM)
        for name in ("max_span", "min_gap", "max_scope"):
            whole_number(_flag(name), getattr(self, name) or 0)

    def span_for(self, target_words: int) -> int:
        """Longer phrases double the work, and what only they give is pruned in a large corpus."""
        if self.max_span is not None:
            return self.max_span
        return SHORT_SPAN if self.prune and target_words > MANY_WORDS else USUAL_SPAN

    def gap_for(self, counts_places: bool) -> int:
        """Gaps of one word give many more rules, which costs no room only if they are pruned."""
        if self.min_gap is not None:
            return self.min_gap
        return 1 if self.prune and counts_places else USUAL_GAP


@dataclass(frozen=True)
class Tuning:
    optimizer: str = OPTIMIZERS[0]
    iterations: int = 8
    nbest: int = 100
    beam: int = 300
    seed: int = 0
    metric: str = METRICS[0]
    lattice: bool = False  # the dev set's source has them

    def __post_init__(self) -> None:
        _check_choices(self, optimizer=OPTIMIZERS, metric=METRICS)
        _check_least(self, 0, "iterations", "beam", "seed")
        _check_least(self, 1, "nbest")


@dataclass(frozen=True)
class Enrichment:
    coverage: Coverage = Coverage(straight=True, swap=True)
    passes: int = 2
    propose: bool = True
    min_pairs: int = 2
    later_passes: int = 1
    leave_one_out: bool = True
    parse_beam: int = 10
    max_length: int = Parsing.max_length

    def __post_init__(self) -> None:
        _check_least(self, 1, "passes", "min_pairs")
        _check_least(self, 0, "later_passes", "parse_beam")
        whole_number("--max-length", self.max_length, 1, MAX_LENGTH)


@dataclass(frozen=True)
class Training:
    source: str | None = None
    target: str | None = None
    output: str = ""
    extraction: Extraction = Extraction()
    tuning: Tuning = Tuning()
    dev_source: str | None = None
    dev_targets: Sequence[str] = ()
    raw: Sequence[str] = ()  # the two languages, if the text is not tokenised yet
    max_length: int = 100
    max_ratio: float = 9.0
    alignment: str | None = None
    symmetrize: str = SYMMETRIZATIONS[0]
    target_trees: str | None = None
    binarize_trees: str = "none"
    lm: str | None = None
    lm_text: Sequence[str] = ()
    order: int = 4
    lm_prune: Sequence[int] = ()
    glue: str = "monotone"
    memory: int | None = None  # MB for the whole command; None follows the machine
    quantize: bool = False
    enrich: bool = False
    pairs: Sequence[str] = ()
    dev_pairs: Sequence[str] = ()
    subwords: int | None = None  # None follows the corpus
    without: Sequence[str] = ()  # of OPTIONAL_FEATURES, or "all"

    def __post_init__(self) -> None:
        if (self.source is None) != (self.target is None) or not (self.source or self.pairs):
            raise ScfgjitError("give --pairs, or --source and --target")
        check_dev_set(self.dev_source, self.dev_targets)
        whole_number("--subwords", self.subwords or 0, 0, _MOST_SUBWORDS)
        _check_together(
            [
                field.name
                for part in (self, self.extraction)
                for field in dataclasses.fields(part)
                if getattr(part, field.name) not in (field.default, [])
            ]
        )
        whole_number("--max-length", self.max_length, 1, _MAX_LENGTH)
        whole_number("--order", self.order, 1, _MAX_ORDER)
        _check_thresholds(self.lm_prune, self.order)
        if not set(self.without) <= {*OPTIONAL_FEATURES, "all"}:
            raise ScfgjitError(f"--without takes a list of {', '.join(OPTIONAL_FEATURES)}, or all")
        if self.memory is not None:
            _check_least(self, 1, "memory")
        _check_choices(
            self, symmetrize=SYMMETRIZATIONS, binarize_trees=BINARIZATIONS, glue=TRAINED_GLUES
        )
        if not (isinstance(self.max_ratio, numbers.Real) and self.max_ratio >= 1):
            raise ScfgjitError(f"--max-ratio must be at least 1, not {self.max_ratio!r}")
        if self.raw and (isinstance(self.raw, str) or len(self.raw) != 2):
            raise ScfgjitError("--raw takes two languages, such as de en")

    @property
    def is_raw(self) -> bool:
        return bool(self.raw or self.pairs)

    @staticmethod
    def of(**options: Any) -> Training:
        """From flat options, of which None is one that is not given and others are ignored.

        An option that has no use is refused here even at its default value.
        """
        given = {name: value for name, value in options.items() if value is not None}
        check_dev_set(given.get("dev_source"), given.get("dev_targets"))
        _check_together(given)

        def own(kind: Any) -> dict[str, Any]:
            return {f.name: given[f.name] for f in dataclasses.fields(kind) if f.name in given}

        given |= {"extraction": Extraction(**own(Extraction)), "tuning": Tuning(**own(Tuning))}
        return Training(**own(Training))
