"""From the one knob, the beam, to the search's thresholds and pop limits."""

from __future__ import annotations

import math
from typing import NamedTuple

DEFAULT_BEAM = 100
P = dict(t0=1.0, t1=0.7, decay=0.5, inherit=0.5, loser=0.0, widen=1.0, boost=1.0, optimism=0.0)


class Effort(NamedTuple):
    pop_limit: float
    threshold: float
    decay: float


EXACT = Effort(math.inf, math.inf, 0.0)


def effort_for(beam: int, threshold: float | None, unit: float, k: int) -> Effort:
    """`unit` is the weight of a factor of ten in the LM's probability."""
    if beam == 0:
        return EXACT
    if unit == 0:
        return Effort(max(beam, k), math.inf, 0.0)
    if threshold is None:
        threshold = unit * (P["t0"] + P["t1"] * math.log(beam))
    return Effort(beam, threshold or math.inf, P["decay"] / unit)
