"""The kernels' hash table, which numbers int64 keys 0, 1, 2, ... in the order they are added.

The table stores no values. Code that uses it keeps them in separate vectors, indexed by the key's
number. It also serves as a trie, if each key is `pack_pair(number of the parent node, symbol)`.

It uses open addressing with linear probing. An empty slot is 0. A used slot has 32 bits:

    the low log2(number of slots) bits   the key's number plus one
    the remaining high bits              the bits of the key's hash at those positions

A lookup compares the high bits first, so a miss seldom has to read a key.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.structs import NONE, Struct, growing

LOW_HALF = 0xFFFFFFFF  # masks the low 32 bits of an int64
PREFETCH_DISTANCE = 12  # how many keys ahead a loop over keys calls `prefetch_slot`


class KeyTable(Struct):
    """A set of int64 keys, each with a number."""

    keys = growing(np.int64, capacity=1 << 16)  # indexed by the key's number
    # The number of slots is a power of two, and at most half of them are in use.
    slots = growing(np.uint32, capacity=1 << 17)

    @staticmethod
    def with_room(key_count: int) -> KeyTable:
        """Return an empty table that takes this many keys without being enlarged."""
        if not key_count:
            return KeyTable()
        table = KeyTable(slots=np.zeros(1 << (2 * key_count).bit_length(), np.uint32))
        table.keys.reserve(key_count)
        return table

    def restore(self, snapshot: bytes) -> None:
        """Remove the keys that a kernel added before it ran out of room (see `workspace.py`).

        The kernel may have rehashed the table, so the table keeps its current number of slots.
        """
        key_count = len(self.keys)
        slot_count = len(self.slots)
        super().restore(snapshot)
        self.slots.resize(slot_count)
        if len(self.keys) < key_count:
            _free_slots(self, key_count)


@inline
def pack_pair(high: int, low: int) -> int:
    """Pack two numbers into one key. `low` must be from 0 to 2**32 - 1."""
    return high << 32 | low


@inline
def extend_hash(key: int, symbol: int) -> int:
    """Return the hash of a sequence, given the hash of its prefix (`key`) and its last symbol."""
    return scramble(multiply_add(key, 1, 2 * symbol + 1))  # an addition that may overflow


@inline
def find(table: KeyTable, key: int) -> int:
    """Return a key's number, or NONE if the key is not in the table."""
    mask = len(table.slots) - 1
    hash_bits = scramble(key) & LOW_HALF
    probes = 0
    while probes <= mask:
        slot = table.slots[(hash_bits + probes) & mask]
        if slot == 0:
            break
        # The first test holds when the slot and the hash agree in all bits above the mask.
        if slot ^ hash_bits <= mask and table.keys[(slot & mask) - 1] == key:
            return (slot & mask) - 1
        probes += 1
    return NONE


@inline
def prefetch_slot(table: KeyTable, key: int) -> None:
    """Prefetch a key's slot into the processor's cache, for a lookup that follows soon."""
    table.slots.prefetch(scramble(key) & (len(table.slots) - 1))


@inline
def _fill_slot(table: KeyTable, number: int) -> None:
    """Enter the key with this number in the first empty slot at or after its hash."""
    mask = len(table.slots) - 1
    hash_bits = scramble(table.keys[number]) & LOW_HALF
    index = hash_bits & mask
    while table.slots[index] != 0:
        index = (index + 1) & mask
    table.slots[index] = hash_bits & ~mask | number + 1


@kernel
def _rehash(table: KeyTable, slot_count: int) -> None:
    table.slots.resize(slot_count)
    for index in range(slot_count):
        table.slots[index] = 0
    for number in range(len(table.keys)):
        prefetch_slot(table, table.keys[min(number + PREFETCH_DISTANCE, len(table.keys) - 1)])
        _fill_slot(table, number)


@kernel
def add(table: KeyTable, key: int) -> int:
    """Add a key that is not in the table yet, and return its number."""
    if 2 * len(table.keys) >= len(table.slots):
        _rehash(table, max(64, 2 * len(table.slots)))
    table.keys.append(key)
    _fill_slot(table, len(table.keys) - 1)
    return len(table.keys) - 1


@entry
def _free_slots(table: KeyTable, old_count: int) -> None:
    """Empty the slots of the keys that were cut off when `keys` shrank from `old_count`.

    This breaks no probe sequence. Keys get their slots in the order of their numbers, so no
    remaining key had to probe past a removed one.
    """
    mask = len(table.slots) - 1
    kept_count = len(table.keys)
    table.keys.resize(old_count)  # the removed keys are still in the buffer
    for number in range(kept_count, old_count):
        index = scramble(table.keys[number]) & mask
        while table.slots[index] & mask != number + 1:
            index = (index + 1) & mask
        table.slots[index] = 0
    table.keys.resize(kept_count)


@inline
def intern(table: KeyTable, key: int) -> int:
    """Return a key's number, adding the key first if it is new."""
    number = find(table, key)
    return add(table, key) if number == NONE else number


@inline
def clear(table: KeyTable) -> None:
    """Remove all keys, and go back to a few slots so that clearing stays cheap."""
    table.keys.resize(0)
    _rehash(table, 128)
