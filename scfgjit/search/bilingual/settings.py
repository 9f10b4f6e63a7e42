"""The settings of bilingual parsing. The defaults here are those of its options."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scfgjit.core.errors import whole_number
from scfgjit.core.recipe import DEFAULT_UNARY_CHAIN, MAX_UNARY_CHAIN

FALLBACK_BEAM = 30  # for a pair that takes too much work or memory with a wider one
MAX_LENGTH = 400


@dataclass(frozen=True)
class Parsing:
    beam: int = 0  # target spans per node; 0 is all
    max_length: int = 100
    max_unary_chain: int = DEFAULT_UNARY_CHAIN
    threshold: float = math.inf  # with a beam: how far below a node's best a way to it may be

    def __post_init__(self) -> None:
        whole_number("max_unary_chain", self.max_unary_chain, 0, MAX_UNARY_CHAIN)
        whole_number("--max-length", self.max_length, 1, MAX_LENGTH)
        whole_number("--beam", self.beam)


@dataclass(frozen=True)
class Coverage:
    straight: bool = False
    swap: bool = False
    insertion: bool = False
    deletion: bool = False
