"""The one hash table: it numbers int64 keys in the order of their arrival.

Values live in the owner's vectors, under the key's number. With `pair(parent, symbol)` as
the key it is a trie. A slot is 0, or the key's number plus one in the bits that index the
table and more bits of the hash above them, so a miss seldom reads a key.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, growing

LOW_HALF = 0xFFFFFFFF


class KeyTable(Struct):
    keys = growing(np.int64, 1 << 16)
    slots = growing(np.uint32, 1 << 17)  # a power of two of them, at most half in use

    def restore(self, before: bytes) -> None:
        """The slots stay as many as they have become, but forget the keys that are taken back."""
        keys, slots = len(self.keys), len(self.slots)
        super().restore(before)
        self.slots.resize(slots)
        if len(self.keys) < keys:
            _free_slots(self, keys)


@inline
def pair(high: int, low: int) -> int:
    return high << 32 | low


@inline
def mixed(key: int, symbol: int) -> int:
    """The hash of a sequence, from the hash of all but its last symbol."""
    return scramble(multiply_add(key, 1, 2 * symbol + 1))


@inline
def find(table: KeyTable, key: int) -> int:
    """The key's number, or NONE."""
    mask = len(table.slots) - 1
    code = scramble(key) & LOW_HALF
    probes = 0
    while probes <= mask:
        slot = table.slots[(code + probes) & mask]
        if slot == 0:
            break
        if slot ^ code <= mask and table.keys[(slot & mask) - 1] == key:
            return (slot & mask) - 1
        probes += 1
    return NONE


@inline
def expect(table: KeyTable, key: int) -> None:
    """Start loading the key's slot, for a `find` that follows soon."""
    table.slots.prefetch(scramble(key) & (len(table.slots) - 1))


@inline
def _place(table: KeyTable, number: int) -> None:
    mask = len(table.slots) - 1
    code = scramble(table.keys[number]) & LOW_HALF
    at = code & mask
    while table.slots[at] != 0:
        at = (at + 1) & mask
    table.slots[at] = code & ~mask | number + 1


@kernel
def _rehash(table: KeyTable, size: int) -> None:
    table.slots.resize(size)
    for at in range(size):
        table.slots[at] = 0
    for number in range(len(table.keys)):
        _place(table, number)


@kernel
def add(table: KeyTable, key: int) -> int:
    """Number a key that is not in the table yet."""
    if 2 * len(table.keys) >= len(table.slots):
        _rehash(table, max(64, 2 * len(table.slots)))
    table.keys.append(key)
    _place(table, len(table.keys) - 1)
    return len(table.keys) - 1


@entry
def _free_slots(table: KeyTable, end: int) -> None:
    """Those of the keys past the table's end. No earlier key was placed behind one of them."""
    mask, kept = len(table.slots) - 1, len(table.keys)
    table.keys.resize(end)
    for number in range(kept, end):
        at = scramble(table.keys[number]) & mask
        while table.slots[at] & mask != number + 1:
            at = (at + 1) & mask
        table.slots[at] = 0
    table.keys.resize(kept)


@inline
def intern(table: KeyTable, key: int) -> int:
    number = find(table, key)
    return add(table, key) if number == NONE else number


@inline
def clear(table: KeyTable) -> None:
    table.keys.resize(0)
    _rehash(table, 128)
