"""Strings as numbers. A string's key is a 64-bit hash of its UTF-8 bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, scratch, vector

# A model's words start with these. COPY stands for the input word in a pass-through rule;
# it holds a blank, so no token can equal it.
RESERVED_WORDS = ("<s>", "</s>", "<unk>", "<input word>")
BEGIN, END, UNKNOWN, COPY = range(4)

_NEWLINE = ord("\n")


class Vocabulary(Struct):
    spellings = growing(np.uint8, 1 << 20)
    ends = growing(np.int64, 1 << 16)  # string -> the end of its bytes in `spellings`
    table = part(KeyTable)

    @staticmethod
    def of(strings: Sequence[str]) -> Vocabulary:
        vocabulary = Vocabulary()
        vocabulary.intern_all(strings)
        return vocabulary

    def copy(self) -> Vocabulary:
        table = KeyTable(keys=self.table.keys.array.copy(), slots=self.table.slots.array.copy())
        spellings, ends = self.spellings.array.copy(), self.ends.array.copy()
        return Vocabulary(spellings=spellings, ends=ends, table=table)

    def __len__(self) -> int:
        return len(self.ends)

    def spell(self, number: int) -> str:
        if not 0 <= number < len(self):
            raise IndexError(number)
        ends = self.ends.buffer.data
        spelling = self.spellings.buffer.data[ends[number - 1] if number else 0 : ends[number]]
        return str(spelling, "utf-8", "replace")

    def strings(self) -> list[str]:
        spellings, ends = self.spellings.array.tobytes(), self.ends.array.tolist()
        return [spellings[a:b].decode(errors="replace") for a, b in zip([0, *ends], ends)]

    def intern_all(self, strings: Iterable[str]) -> list[int]:
        return Lookup(vocabulary=self).numbers_of(strings, add_missing=True)

    def find_all(self, strings: Iterable[str]) -> list[int]:
        """The number of each string, or NONE."""
        return Lookup(vocabulary=self).numbers_of(strings)


class Lookup(Struct):
    """One thread can use it again and again."""

    vocabulary = part(Vocabulary)
    text = vector(np.uint8, 1 << 10)
    numbers = scratch(np.int32, 1 << 8)

    def numbers_of(self, strings: Iterable[str], add_missing: bool = False) -> list[int]:
        text = "\n".join([*strings, ""]).encode(errors="surrogatepass")
        self.text.assign(np.frombuffer(text, np.uint8))
        self.numbers.reserve(text.count(b"\n"))
        _look_up(self, add_missing)
        return list(self.numbers.array.tolist())


@inline
def _hash(text: Vector, start: int, end: int) -> int:
    key = end - start
    block = 0
    for at in range(start, end):
        block = block << 8 | text[at]
        if (at - start) & 7 == 7:
            key = scramble(multiply_add(key, 31, block))
            block = 0
    return multiply_add(scramble(key), 31, block)


@kernel
def intern_bytes(vocabulary: Vocabulary, text: Vector, start: int, end: int) -> int:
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
    vocabulary, start = lookup.vocabulary, 0
    for end in range(len(lookup.text)):
        if lookup.text[end] == _NEWLINE:
            if add_missing:
                lookup.numbers.append(intern_bytes(vocabulary, lookup.text, start, end))
            else:
                lookup.numbers.append(find(vocabulary.table, _hash(lookup.text, start, end)))
            start = end + 1
