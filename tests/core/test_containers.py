"""The kernels' containers against Python's own."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core.heap import Heap, pop, push
from scfgjit.core.jit import entry
from scfgjit.core.keys import KeyTable, find, intern
from scfgjit.core.numbering import Numbering, row_keys, sums_by_key
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.core.vocabulary import Vocabulary

int64s = st.integers(-(2**63), 2**63 - 1) | st.integers(-9, 9)
words = st.text(st.characters(exclude_characters="\n", exclude_categories=["Cs"]), max_size=20)


class Numbers(Struct):
    values = vector(np.int16)


class Queue(Struct):
    heap = part(Heap)
    priorities = vector(np.float64)  # NaN pops
    popped = scratch(np.int64)


@entry
def value_at(numbers: Numbers, index: int):
    return numbers.values[index]


@entry
def key_number(table: KeyTable, key: int, add: bool):
    return intern(table, key) if add else find(table, key)


@entry
def push_and_pop(queue: Queue):
    for payload in range(len(queue.priorities)):
        if not math.isnan(queue.priorities[payload]):
            push(queue.heap, queue.priorities[payload], payload)
        elif len(queue.heap.entries):
            queue.popped.append(pop(queue.heap))


@pytest.mark.parametrize("index", [-1, 3, 1 << 40])
def test_every_index_is_checked(index):
    numbers = Numbers(values=[5, -6, 7])
    assert value_at(numbers, 1) == -6
    with pytest.raises(IndexError):
        value_at(numbers, index)


@given(st.lists(int64s, max_size=300), st.lists(int64s))
def test_key_table(keys, others):
    table, expected = KeyTable(keys=[], slots=[]), {}
    for key in keys:
        assert key_number(table, key, True) == expected.setdefault(key, len(expected))
    for key in keys + others:
        assert key_number(table, key, False) == expected.get(key, NONE)


@given(st.lists(st.none() | st.floats(allow_nan=False), max_size=200))
def test_heap(steps):
    steps = steps + [None] * len(steps)
    queue, waiting = Queue(priorities=np.array(steps, float)), {}
    push_and_pop(queue)
    popped = iter(queue.popped.array.tolist())
    for payload, priority in enumerate(steps):
        if priority is not None:
            waiting[payload] = priority
        elif waiting:
            assert max(waiting.values()) == waiting.pop(next(popped))


@given(st.lists(words), st.lists(words))
def test_vocabulary(known, others):
    vocabulary, expected = Vocabulary.of(known), list(dict.fromkeys(known))
    assert vocabulary.strings() == expected == [vocabulary.spell(n) for n in range(len(expected))]
    asked = known + others
    assert vocabulary.find_all(asked) == [expected.index(w) if w in known else NONE for w in asked]


@given(st.lists(st.lists(st.integers(-9, 9)), min_size=1), st.data())
def test_ragged(rows, data):
    ragged = Ragged.from_rows(rows)
    picks = data.draw(st.lists(st.integers(0, len(rows) - 1)))
    taken, positive = ragged.take(np.array(picks, int)), ragged.where(ragged.values > 0)
    assert [taken.row(at) for at in range(len(picks))] == [rows[pick] for pick in picks]
    assert [positive.row(at) for at in range(len(rows))] == [[v for v in r if v > 0] for r in rows]
    assert ragged.row_sums(ragged.values).tolist() == [sum(row) for row in rows]


@given(st.lists(st.lists(st.integers(-2, 2), max_size=3)))
def test_rows_get_equal_numbers_only_if_they_are_equal(rows):
    keys, seen = row_keys(Ragged.from_rows(rows)), {}
    numbers = [seen.setdefault(tuple(row), len(seen)) for row in rows]
    for room in (0, 1, len(rows)):
        assert Numbering(room).intern(keys).tolist() == numbers
    assert sums_by_key(keys, np.ones(len(rows))).tolist() == [rows.count(row) for row in rows]
