"""All that can go wrong in a try at a sentence, and what is tried next."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

from scfgjit.search.effort import Effort, allowance_for, effort_for

NARROW = 10  # the beam for a sentence that took too long

_WIDENINGS = 4  # of the threshold for a short k-best list; after them only ranks count


class Trouble(enum.StrEnum):
    # Virtual nodes were pruned, or the first pass, which knows no limit on unary chains, bet on
    # an illegal parse. With no threshold left to lift, the sentence is covered in pieces instead.
    PRUNED_AWAY = "the threshold left no parse"
    SHORT_LIST = "the beam left fewer than k derivations"
    MEMORY = "memory limit"
    WORK = "work limit"
    TIME = "time limit"


LIMITS = (Trouble.MEMORY, Trouble.WORK, Trouble.TIME)


class Try(NamedTuple):
    effort: Effort
    narrowed_by: Trouble | None = None  # then a short list is not widened again
    widenings: int = 0


def next_try(last: Try, trouble: Trouble, has_forest: bool, k: int, unit: float) -> Try | None:
    """None if no beam would help; the caller can still cut the sentence."""
    effort = last.effort
    if trouble == Trouble.PRUNED_AWAY:
        return last._replace(effort=effort._replace(threshold=math.inf))
    if trouble == Trouble.SHORT_LIST:
        if effort.sharpness == 0:
            return last._replace(effort=effort._replace(allowance=effort.allowance + 1))
        factor = 4 if last.widenings < _WIDENINGS else math.inf
        allowance = max(effort.allowance, allowance_for(k))
        wider = Effort(effort.beam, allowance, effort.threshold * factor, effort.sharpness / factor)
        return last._replace(effort=wider, widenings=last.widenings + 1)
    if trouble == Trouble.MEMORY:
        beam, is_hopeless = max(int(min(effort.beam, 1 << 16)) // 16, 1), effort.beam <= 1
    else:
        beam, is_hopeless = NARROW, effort.beam <= NARROW or not has_forest
    return None if is_hopeless else Try(effort_for(beam, None, unit or 1.0, 1), trouble)
