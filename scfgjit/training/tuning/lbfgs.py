"""Maximize a smooth function by L-BFGS (Nocedal 1980), with a backtracking line search.

Dot products are written as sums of products, because BLAS rounds differently on different
processors and the tuned weights must not depend on the machine.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Sequence

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a point's value and gradient

_MAX_STEPS = 100
_HISTORY = 10  # the past steps from which the curvature is estimated
_MAX_BACKTRACKS = 8  # each divides the step by 4
_MIN_GAIN = 1e-7  # a step that gains less is the last


def _next_step(
    gradient: np.ndarray, history: Sequence[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """Return the quasi-Newton step, by the two-loop recursion.

    `history` has past steps, oldest first, each with the drop in the gradient that it caused.
    Without a history, the step follows the gradient and has a length of 1.
    """
    direction = gradient.copy()
    alphas = []
    for step, drop in reversed(history):
        alphas.append((step * direction).sum() / (step * drop).sum())
        direction -= alphas[-1] * drop
    step, drop = history[-1] if history else (gradient / math.hypot(*gradient), gradient)
    direction *= (step * drop).sum() / (drop * drop).sum()
    for (step, drop), alpha in zip(history, reversed(alphas)):
        direction += step * (alpha - (drop * direction).sum() / (step * drop).sum())
    return direction


def maximize(objective: Objective, point: np.ndarray) -> np.ndarray:
    """Return a local maximum of `objective`, climbing from `point`."""
    history = collections.deque[tuple[np.ndarray, np.ndarray]](maxlen=_HISTORY)
    value, gradient = objective(point)
    for _ in range(_MAX_STEPS):
        if not gradient.any():
            break
        step = _next_step(gradient, history)
        for _ in range(_MAX_BACKTRACKS):
            new_value, new_gradient = objective(point + step)
            if new_value > value:
                break
            step /= 4
        else:
            break  # even the shortest step gains nothing
        drop = gradient - new_gradient
        if (step * drop).sum() > 0:  # the update is valid only where the objective is concave
            history.append((step, drop))
        gain = new_value - value
        point, value, gradient = point + step, new_value, new_gradient
        if gain < _MIN_GAIN:
            break
    return point
