"""Force the word alignment to link each placeholder to its copy, and to nothing else.

A placeholder is a token that stands for something to be copied, such as a number or a URL. If its
only link goes to its copy on the other side, no extracted rule can drop or invent a placeholder.

A link is one integer: `source position << LINK_BITS | target position`.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS

_PAIRS_AT_ONCE = 50_000  # bounds the temporary arrays
_SOURCE_POSITION_MASK = ((1 << LINK_BITS) - 1) << LINK_BITS


def _link_keys(links: Ragged) -> np.ndarray:
    """Return each link with the number of its sentence pair in the upper 32 bits."""
    return links.row_numbers() << 32 | links.values


def _force_links(links: Ragged, forced_links: Ragged) -> Ragged:
    keys, forced_keys = _link_keys(links), _link_keys(forced_links)
    # Without its target position a key identifies a source word, and the other way round.
    shares_source = np.isin(keys >> LINK_BITS, forced_keys >> LINK_BITS)
    shares_target = np.isin(keys & ~_SOURCE_POSITION_MASK, forced_keys & ~_SOURCE_POSITION_MASK)
    kept_keys = keys[~(shares_source | shares_target)]
    return Ragged.from_keys(np.sort(np.concatenate([kept_keys, forced_keys])), len(links))


def force_placeholder_links(links: Ragged, placeholder_links: Ragged) -> Ragged:
    """Return `links` with `placeholder_links` added, and any other link of their words removed.

    Both arguments and the result have a row for each sentence pair.
    """
    batches = []
    for first in range(0, len(links), _PAIRS_AT_ONCE):
        end = first + _PAIRS_AT_ONCE
        batches.append(
            _force_links(links.row_range(first, end), placeholder_links.row_range(first, end))
        )
    return Ragged.concatenate(batches)


def force_links_of_pair(links: list[int], placeholder_links: list[int]) -> list[int]:
    """Do what `force_placeholder_links` does, for the links of one pair."""
    if not placeholder_links:
        return links
    return _force_links(Ragged.from_rows([links]), Ragged.from_rows([placeholder_links])).row(0)
