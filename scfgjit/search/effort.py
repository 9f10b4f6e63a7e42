"""From the one knob, the beam, to the search's threshold and pop limit.

Both guard against surprises from the LM, so they are measured in *units*: the weight of a
factor of ten in the LM's probability. Scaling all weights then changes nothing. The constants
were chosen together, for all models, on sentences that the race does not use.
"""

from __future__ import annotations

import math
from typing import NamedTuple

DEFAULT_BEAM = 2000

_BASE_THRESHOLD = 1.2
_THRESHOLD_PER_LOG_BEAM = 0.73
_SHARPNESS = 2.0


class Effort(NamedTuple):
    pop_limit: float  # of a node with a share of 1
    threshold: float
    sharpness: float


EXACT = Effort(math.inf, math.inf, 0.0)


def effort_for(beam: int, threshold: float | None, unit: float, k: int) -> Effort:
    """A `threshold` replaces the beam's own; 0 is none."""
    if beam == 0:
        return EXACT
    if unit == 0:  # the estimates are the scores, so k pops find a node's k best
        return Effort(max(beam, k), math.inf, 0.0)
    if threshold is None:
        threshold = _BASE_THRESHOLD + _THRESHOLD_PER_LOG_BEAM * math.log(beam)
    return Effort(beam, unit * threshold or math.inf, _SHARPNESS / unit)
