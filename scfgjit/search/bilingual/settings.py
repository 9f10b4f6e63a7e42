"""The settings of bilingual parsing, whose defaults are also those of the command-line flags."""

from __future__ import annotations

import math
from dataclasses import dataclass

from scfgjit.core.errors import whole_number
from scfgjit.core.recipe import DEFAULT_UNARY_CHAIN, MAX_UNARY_CHAIN

FALLBACK_BEAM = 30  # the beam for a second try at a pair that took too much work or memory
MAX_LENGTH = 400  # the highest `max_length` that a user may ask for


@dataclass(frozen=True)
class ParseLimits:
    """The limits on the work for one sentence pair."""

    beam: int = 0  # the most target spans for one source span and label; 0 is no limit
    max_length: int = 100  # a pair with more words on either side is skipped
    max_unary_chain: int = DEFAULT_UNARY_CHAIN  # the most unary rules in a row on one source span
    # With a beam: how far a target span may score below the best of its source span and label.
    threshold: float = math.inf

    def __post_init__(self) -> None:
        whole_number("max_unary_chain", self.max_unary_chain, 0, MAX_UNARY_CHAIN)
        whole_number("--max-length", self.max_length, 1, MAX_LENGTH)
        whole_number("--beam", self.beam)


@dataclass(frozen=True)
class Coverage:
    """Which kinds of rule to add so that more pairs parse; see `decoding/forced/coverage.py`."""

    straight: bool = False  # join two neighbouring spans in order
    swap: bool = False  # join them in reverse order
    insertion: bool = False  # add a target word beside a span
    deletion: bool = False  # drop a source word beside a span
