"""A fast stable sort for large arrays of non-negative integers."""

from __future__ import annotations

import numpy as np


def stable_order(keys: np.ndarray) -> np.ndarray:
    """Return the indices that sort non-negative integer keys, with ties in their original order.

    The result is that of a stable `argsort`. If a key and its index fit into one int64 together,
    they are packed into it, key first, and those numbers are sorted. That is many times faster.
    """
    index_bits = len(keys).bit_length()
    key_bits = int(keys.max(initial=0)).bit_length()
    if key_bits + index_bits > 63:
        return np.argsort(keys, kind="stable")
    packed = np.left_shift(keys, index_bits, dtype=np.int64)
    packed |= np.arange(len(keys), dtype=np.uint32)
    packed.sort()
    packed &= (1 << index_bits) - 1
    return packed
