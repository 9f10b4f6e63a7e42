"""Turns the user's one knob, `--beam`, into the parameters that prune the search.

Scores are judged in *units*. A unit is the sum of the absolute values of the LMs' weights, which is
how much a factor of ten in LM probability changes a score. The first pass of the search only
estimates the LM scores, so its errors are proportional to the unit. Measuring in units makes
pruning independent of the scale of the weights.

The second pass gives each hypothesis a *cost*, which grows with the logarithms of the ranks of its
rule and its children, and with how far they score below the best (see beam.py). An edge's
*allowance* is the highest cost that is still scored there. It takes the place of a pop limit.

The constants here and in second_pass.py were tuned together, for all models, on sentences that the
benchmarks do not use.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

DEFAULT_BEAM = 2000  # for a model that has no default beam of its own
# The same for a model that was tuned for chrF. Such a model has many near ties, and a wider beam
# would spend time on ordering them without raising chrF.
CHRF_BEAM = 100

# The allowance is linear in ln(beam), and the threshold, in units, is linear in the allowance.
_BASE_ALLOWANCE = 1.4
_ALLOWANCE_PER_LOG_BEAM = 1.4
_BASE_THRESHOLD = 0.5
_THRESHOLD_PER_ALLOWANCE = 0.4
_SHARPNESS = 2.0  # per unit; see `Effort.sharpness`
# A long span keeps this many labels for each unit of the threshold, which is 4 at the default beam.
_LABELS_PER_THRESHOLD = 0.76
_MIN_LONG_SPAN_LABELS = 2
# A search with no LM tries at least this many hypotheses of each child, since the best ones may be
# unusable because they would close a unary cycle.
_SPARE_RANKS = 8


class Effort(NamedTuple):
    """The pruning parameters of one attempt at a sentence."""

    beam: float  # the beam that they were derived from
    # The allowance of an edge that the best derivation is certain to use. Less likely edges get
    # less; see outside.py.
    allowance: float
    threshold: float  # an edge is dropped if its best estimated derivation is this far behind
    # Turns differences of score into log odds. At 0, only ranks limit the search.
    sharpness: float
    by_share: bool = True  # if false, unlikely edges also get the whole allowance


EXACT = Effort(beam=math.inf, allowance=math.inf, threshold=math.inf, sharpness=0.0, by_share=False)


def allowance_for(beam: float) -> float:
    """Return the allowance that a beam gives to an edge that is certain to be used."""
    return _BASE_ALLOWANCE + _ALLOWANCE_PER_LOG_BEAM * math.log(beam)


def long_span_labels_for(effort: Effort, unit: float) -> float:
    """Return how many labels the first pass keeps on a long span; all if there is no threshold."""
    return max(_LABELS_PER_THRESHOLD * effort.threshold / (unit or 1.0), _MIN_LONG_SPAN_LABELS)


@functools.lru_cache(64)
def effort_for(beam: int, threshold: float | None, unit: float, k: int) -> Effort:
    """Return the pruning parameters for a beam and a k-best list; a beam of 0 is exact search.

    `threshold`, in units, replaces the threshold that follows from the beam, and 0 turns it off.
    `unit` is 0 if no LM has any weight.
    """
    if beam == 0:
        return EXACT
    if unit == 0:
        # With no LM the estimates are exact. So in each of the k best hypotheses, the product of
        # the ranks of the rule and the children is at most k. The 0.5 guards against rounding.
        rank_allowance = math.log(max(k, _SPARE_RANKS) + 0.5)
        return Effort(beam, rank_allowance, threshold=math.inf, sharpness=0.0, by_share=False)
    allowance = allowance_for(beam)
    if threshold is None:
        threshold = _BASE_THRESHOLD + _THRESHOLD_PER_ALLOWANCE * allowance
    return Effort(beam, allowance, unit * threshold or math.inf, _SHARPNESS / unit)
