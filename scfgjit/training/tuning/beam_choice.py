"""Choose a model's default beam on the dev set: the narrowest that loses nothing to speak of.

Two beams' BLEU or chrF on a dev set differ by a tenth of a point or two through chance alone, which
is as much as the loss that is to be measured. The model score is steady, and rises with the beam.
So the narrowest beams, whose losses are large and clear, tell how many points of the metric a unit
of model score is worth. That rate turns each wider beam's loss of model score into points.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scfgjit.search.effort import DEFAULT_BEAM

TOLERANCE = 0.15  # points of BLEU or chrF
# A raw model's dev score counts a placeholder as one token. The finished text has all its words
# right at any beam, and so loses less.
RAW_TOLERANCE = 0.3
MIN_LINES = 300  # a shorter dev set says too little, so its model keeps the general default

_TRIED_BEAMS = (10, 30, 100, 300, 1000, DEFAULT_BEAM)
# Below 30, reading and writing take most of the time, and k-best lists have little to offer.
_CHOICES = (30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, DEFAULT_BEAM)
_MIN_HEADROOM = 4  # a choice stands once it has been compared with a beam this many times as wide


class Trial(NamedTuple):
    """What one beam achieves on the dev set."""

    model_score: float  # summed over the lines
    metric: float  # BLEU or chrF, from 0 to 100


def _narrowest_without_loss(trials: dict[int, Trial], tolerance: float) -> int:
    """Return the narrowest choice that is within the tolerance of the widest beam in `trials`."""
    widest = trials[max(trials)]
    score_losses, metric_losses = (np.array(widest) - np.array(list(trials.values()))).T
    # This is the slope of a least-squares line through the origin.
    rate = (score_losses * metric_losses).sum() / ((score_losses * score_losses).sum() or 1.0)
    losses = rate * np.interp(np.log(_CHOICES), np.log(list(trials)), score_losses)
    return next(beam for beam, loss in zip(_CHOICES, losses) if loss <= tolerance)


def choose_beam(try_beam: Callable[[int], Trial], tolerance: float = TOLERANCE) -> int:
    """Return the default beam. `try_beam` decodes the dev set; wide beams run only if needed."""
    trials: dict[int, Trial] = {}
    for beam in _TRIED_BEAMS:
        trials[beam] = try_beam(beam)
        choice = _narrowest_without_loss(trials, tolerance)
        if _MIN_HEADROOM * choice <= beam:
            break
    return choice
