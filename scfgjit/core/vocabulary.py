"""Strings as numbers. A string's key is a 64-bit hash of its UTF-8 bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.compiler.intrinsics import multiply_add, scramble
from scfgjit.core.jit import entry, inline, kernel
from scfgjit.core.keys import KeyTable, add, find
from scfgjit.core.structs import NONE, Struct, Vector, vector

# A model's words start with these. COPY stands for the input word in a pass-through rule;
# it holds a blank, so no token can equal it.
RESERVED_WORDS = ("<s>", "</s>", "<unk>", "<input word>")
BEGIN, END, UNKNOWN, COPY = range(4)

_NEWLINE = ord("\n")


class Vocabulary(Struct):
    spellings = vector(np.uint8, 1 << 20)
    ends = vector(np.int64, 1 << 16)  # string -> the end of its bytes in `spellings`
    table: KeyTable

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
        ends = self.ends.array
        spelling = self.spellings.array[ends[number - 1] if number else 0 : ends[number]]
        return spelling.tobytes().decode(errors="replace")

    def strings(self) -> list[str]:
        spellings, ends = self.spellings.array.tobytes(), self.ends.array.tolist()
        return [spellings[a:b].decode(errors="replace") for a, b in zip([0, *ends], ends)]

    def intern_all(self, strings: Iterable[str]) -> list[int]:
        return Lookup().numbers_in(self, strings, add_missing=True)

    def find_all(self, strings: Iterable[str]) -> list[int]:
        """The number of each string, or NONE."""
        return Lookup().numbers_in(self, strings, add_missing=False)


class Lookup(Struct):
    """Scratch space for looking strings up; one thread can use it again and again."""

    text = vector(np.uint8, 1 << 12)
    numbers = vector(np.int32, 1 << 10)

    def numbers_in(
        self, vocabulary: Vocabulary, strings: Iterable[str], add_missing: bool
    ) -> list[int]:
        text = "\n".join([*strings, ""]).encode(errors="surrogatepass")
        self.text.assign(np.frombuffer(text, np.uint8))
        _look_up(self, vocabulary, add_missing)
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
        # Take all the room first: a kernel that is cut short must leave no half entry.
        count = len(vocabulary.table.keys)
        first = vocabulary.ends[count - 1] if count else 0
        vocabulary.spellings.resize(first + end - start)
        vocabulary.ends.resize(count + 1)
        vocabulary.ends[count] = first + end - start
        for at in range(end - start):
            vocabulary.spellings[first + at] = text[start + at]
        number = add(vocabulary.table, key)
    return number


@entry
def _look_up(lookup: Lookup, vocabulary: Vocabulary, add_missing: bool) -> None:
    lookup.numbers.resize(0)
    start = 0
    for end in range(len(lookup.text)):
        if lookup.text[end] == _NEWLINE:
            if add_missing:
                lookup.numbers.append(intern_bytes(vocabulary, lookup.text, start, end))
            else:
                lookup.numbers.append(find(vocabulary.table, _hash(lookup.text, start, end)))
            start = end + 1
