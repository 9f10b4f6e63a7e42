"""What `train` and `tune` are asked to do. The defaults here are those of their options."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scfgjit.search.bilingual.settings import Coverage, Parsing

DEFAULT_MEMORY = 1000  # MB
OPTIMIZERS = ("mert", "mira")
SYMMETRIZATIONS = (
    "grow-diag-final-and",
    "grow-diag-final",
    "grow-diag",
    "grow",
    "intersection",
    "union",
)


@dataclass(frozen=True)
class Extraction:
    max_scope: int | None = None
    max_span: int = 10  # for Hiero
    max_symbols: int = 5
    max_gaps: int = 2
    min_gap: int = 2
    max_rule_size: int = 3  # for GHKM
    max_rule_depth: int = 3
    max_nodes: int = 15
    unary: bool = False
    phrases: bool = False


@dataclass(frozen=True)
class Tuning:
    optimizer: str = OPTIMIZERS[0]
    iterations: int = 8
    nbest: int = 100
    beam: int = 300
    seed: int = 0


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


@dataclass(frozen=True)
class Training:
    source: str
    target: str
    output: str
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
    glue: str = "monotone"
    memory: int = DEFAULT_MEMORY
    enrich: bool = False
