"""Maps strings, such as words, labels and feature names, to numbers, for Python and for kernels.

A `Vocabulary` gives its strings the numbers 0, 1, 2, ... in the order in which they are added. It
finds a string by a 64-bit hash of its UTF-8 bytes and never compares spellings, so two strings with
the same hash would share a number. No string may contain a newline.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, scratch, vector

# The first words of every model, and their numbers. All ordinary words have numbers above COPY.
# COPY stands for the input word in a pass-through rule. Its spelling contains a space, so no token
# can equal it.
RESERVED_WORDS = ("<s>", "</s>", "<unk>", "<input word>")
BEGIN, END, UNKNOWN, COPY = range(4)

_NEWLINE = ord("\n")


class Vocabulary(Struct):
    """A two-way map between strings and their numbers. Compiled models store these fields."""

    spellings = growing(np.uint8, capacity=1 << 20)  # the UTF-8 bytes of all strings, in order
    ends = growing(np.int64, capacity=1 << 16)  # per string, the end of its bytes in `spellings`
    table = part(KeyTable)  # maps a string's hash to its number

    @staticmethod
    def of(strings: Sequence[str]) -> Vocabulary:
        """Return a vocabulary of these strings, numbered in the order of first occurrence."""
        vocabulary = Vocabulary()
        vocabulary.intern_all(strings)
        return vocabulary

    def copy(self) -> Vocabulary:
        """Return a copy that can grow, even if this vocabulary is frozen."""
        table = KeyTable(keys=self.table.keys.array.copy(), slots=self.table.slots.array.copy())
        spellings, ends = self.spellings.array.copy(), self.ends.array.copy()
        return Vocabulary(spellings=spellings, ends=ends, table=table)

    def __len__(self) -> int:
        return len(self.ends)

    def spell(self, number: int) -> str:
        """Return the string with this number. Bytes that are not UTF-8 become U+FFFD."""
        if not 0 <= number < len(self):
            raise IndexError(number)
        ends = self.ends.buffer.data
        start = ends[number - 1] if number else 0
        return str(self.spellings.buffer.data[start : ends[number]], "utf-8", "replace")

    def strings(self) -> list[str]:
        """Return all the strings, in the order of their numbers."""
        spellings, ends = self.spellings.array.tobytes(), self.ends.array.tolist()
        starts = [0, *ends]
        return [spellings[start:end].decode(errors="replace") for start, end in zip(starts, ends)]

    def intern_all(self, strings: Iterable[str]) -> list[int]:
        """Return the number of each string, after adding the strings that are new."""
        return Lookup(vocabulary=self).numbers_of(strings, add_missing=True)

    def find_all(self, strings: Iterable[str]) -> list[int]:
        """Return the number of each string, or NONE for a string that the vocabulary lacks."""
        return Lookup(vocabulary=self).numbers_of(strings)


class Lookup(Struct):
    """Looks up lists of strings in a vocabulary. One thread can keep it, to reuse its buffers."""

    vocabulary = part(Vocabulary)
    text = vector(np.uint8, capacity=1 << 10)  # the strings to look up, each with a newline
    numbers = scratch(np.int32, capacity=1 << 8)  # the result, per string

    def numbers_of(self, strings: Iterable[str], add_missing: bool = False) -> list[int]:
        """Return each string's number. A new string is added if `add_missing`, or else is NONE."""
        text = "\n".join([*strings, ""]).encode(errors="surrogatepass")  # ends in a newline
        self.text.assign(np.frombuffer(text, np.uint8))
        self.numbers.reserve(text.count(b"\n"))
        _look_up(self, add_missing)
        return list(self.numbers.array.tolist())


@inline
def _hash(text: Vector, start: int, end: int) -> int:
    """Hash `text[start:end]`, eight bytes at a time. Compiled models depend on these values."""
    key = end - start
    block = 0
    for at in range(start, end):
        block = block << 8 | text[at]
        if (at - start) & 7 == 7:  # the block has eight bytes
            key = scramble(multiply_add(key, 31, block))
            block = 0
    return multiply_add(scramble(key), 31, block)


@kernel
def intern_bytes(vocabulary: Vocabulary, text: Vector, start: int, end: int) -> int:
    """Return the number of the string in `text[start:end]`, adding the string if it is new."""
    key = _hash(text, start, end)
    number = find(vocabulary.table, key)
    if number == NONE:
        for at in range(start, end):
            vocabulary.spellings.append(text[at])
        vocabulary.ends.append(len(vocabulary.spellings))
        number = add(vocabulary.table, key)
    return number


@entry
def _look_up(lookup: Lookup, add_missing: bool) -> None:
    """Append to `lookup.numbers` the number of each line of `lookup.text`."""
    vocabulary = lookup.vocabulary
    start = 0
    for end in range(len(lookup.text)):
        if lookup.text[end] == _NEWLINE:
            if add_missing:
                lookup.numbers.append(intern_bytes(vocabulary, lookup.text, start, end))
            else:
                lookup.numbers.append(find(vocabulary.table, _hash(lookup.text, start, end)))
            start = end + 1
