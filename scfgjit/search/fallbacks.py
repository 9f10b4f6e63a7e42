"""The ways in which an attempt at a sentence can fail, and what is tried after each.

`Searcher.search` loops over attempts. One that pruned too much is followed by a wider one, and one
that ran into a limit by a narrower one.

An attempt's `Effort` prunes in three ways. The `threshold` drops edges of the forest by their
estimated scores, and limits the labels of a long span. The `allowance` bounds how far down the
sorted lists of rules and hypotheses the search goes. A higher `sharpness` makes it stop sooner
where the scores in those lists fall.
"""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

from scfgjit.search.effort import Effort, allowance_for, effort_for

NARROW_BEAM = 10  # the beam for a sentence that took too long

# While a k-best list is too short, the threshold is widened up to this many times, and then
# removed.
_MAX_WIDENINGS = 4


class Failure(enum.StrEnum):
    """Why an attempt failed. The values of the limits appear in warnings."""

    # Either a label that binarization made was pruned, or the first pass, which knows no limit on
    # unary chains, kept only parses that break that limit. If there is no parse even without a
    # threshold, partial parses are joined instead (parsing/cover.py).
    PRUNED_AWAY = "the threshold left no parse"
    BLOCKED = "no rule goes on as the prefix demands"
    SHORT_LIST = "the beam left fewer than k derivations"
    MEMORY = "memory limit"
    WORK = "work limit"
    TIME = "time limit"


LIMITS = (Failure.MEMORY, Failure.WORK, Failure.TIME)


class Attempt(NamedTuple):
    """The settings of one attempt, and what led to them."""

    effort: Effort
    # The limit that an earlier attempt ran into. After that, a short k-best list is accepted.
    narrowed_by: Failure | None = None
    widenings: int = 0  # how often the search was widened for a short k-best list


def next_attempt(
    last: Attempt, failure: Failure, has_forest: bool, k: int, unit: float
) -> Attempt | None:
    """Return the attempt to make after `last` has failed, or None if no beam would help.

    After None, the caller can still cut the sentence into shorter ones. `has_forest` says whether
    the first pass finished; if it ran out of work or time, a narrower beam saves too little. `unit`
    is the sum of the absolute values of the LMs' weights, the scale on which scores are pruned.
    """
    effort = last.effort
    if failure == Failure.BLOCKED:
        return None
    if failure == Failure.PRUNED_AWAY:
        return last._replace(effort=effort._replace(threshold=math.inf))
    if failure == Failure.SHORT_LIST:
        # This search prunes by rank alone, so let it go further down each list.
        if effort.sharpness == 0:
            return last._replace(effort=effort._replace(allowance=effort.allowance + 1))
        factor = 4 if last.widenings < _MAX_WIDENINGS else math.inf
        allowance = max(effort.allowance, allowance_for(k))
        wider = Effort(effort.beam, allowance, effort.threshold * factor, effort.sharpness / factor)
        return last._replace(effort=wider, widenings=last.widenings + 1)
    if failure == Failure.MEMORY:
        # Take a sixteenth of the beam. The cap gives exact search, whose beam is inf, a number.
        beam = max(int(min(effort.beam, 1 << 16)) // 16, 1)
        is_hopeless = effort.beam <= 1
    else:
        beam = NARROW_BEAM
        is_hopeless = effort.beam <= NARROW_BEAM or not has_forest
    # A unit of 0 (no LM) would make `effort_for` ignore the beam, so 1 stands in for it.
    return None if is_hopeless else Attempt(effort_for(beam, None, unit or 1.0, k=1), failure)
