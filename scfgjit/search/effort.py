"""From the one knob, the beam, to how much the search tries.

Scores are judged in *units*: the weight of a factor of ten in the LM's probability, which is the
size of the LM's surprises. Scaling all weights then changes nothing. The constants here and in
the second pass were chosen together, for all models, on sentences that the race does not use.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

DEFAULT_BEAM = 2000
# Tuning for chrF gives a model many near ties. A wide beam sorts them out, and chrF stays the same.
CHRF_BEAM = 100

_BASE_ALLOWANCE, _ALLOWANCE_PER_LOG_BEAM = 1.4, 1.4
_BASE_THRESHOLD, _THRESHOLD_PER_ALLOWANCE = 0.5, 0.4
_SHARPNESS = 2.0
_SPARE_RANKS = 8  # without an LM: for best items that would close a unary cycle


class Effort(NamedTuple):
    beam: float
    allowance: float  # of an edge with a share of 1; see `beam.py`
    threshold: float
    sharpness: float
    by_share: bool = True  # if not, every edge gets the whole allowance


EXACT = Effort(math.inf, math.inf, math.inf, 0.0, False)


def allowance_for(beam: float) -> float:
    return _BASE_ALLOWANCE + _ALLOWANCE_PER_LOG_BEAM * math.log(beam)


@functools.lru_cache(64)
def effort_for(beam: int, threshold: float | None, unit: float, k: int) -> Effort:
    """A `threshold` replaces the beam's own; 0 is none."""
    if beam == 0:
        return EXACT
    if unit == 0:  # the estimates are the scores, so the k best have ranks that multiply to k
        return Effort(beam, math.log(max(k, _SPARE_RANKS) + 0.5), math.inf, 0.0, False)
    allowance = allowance_for(beam)
    if threshold is None:
        threshold = _BASE_THRESHOLD + _THRESHOLD_PER_ALLOWANCE * allowance
    return Effort(beam, allowance, unit * threshold or math.inf, _SHARPNESS / unit)
