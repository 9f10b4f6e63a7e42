"""A placeholder links to its own copy and to nothing else. Then no rule can lose or add one."""

from __future__ import annotations

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS

_PAIRS_AT_ONCE = 50_000
_TARGET_END = (1 << LINK_BITS) - 1


def _pinned(links: Ragged, pins: Ragged) -> Ragged:
    ours, theirs = (own.row_numbers() << 32 | own.values for own in (links, pins))
    is_free = ~np.isin(ours >> LINK_BITS, theirs >> LINK_BITS)
    without_source = ~(_TARGET_END << LINK_BITS)
    is_free &= ~np.isin(ours & without_source, theirs & without_source)
    return Ragged.from_keys(np.sort(np.concatenate([ours[is_free], theirs])), len(links))


def force_placeholder_links(links: Ragged, pins: Ragged) -> Ragged:
    runs = [(first, first + _PAIRS_AT_ONCE) for first in range(0, len(links), _PAIRS_AT_ONCE)]
    return Ragged.concatenate([_pinned(links.run(*run), pins.run(*run)) for run in runs])
