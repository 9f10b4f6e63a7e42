"""Turns typed tokens into the automaton of `search/prefix/`, by way of the sorted vocabulary."""

from __future__ import annotations

import bisect

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import BEGIN, COPY, UNKNOWN
from scfgjit.decoding.completion.typed import Typed
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.model.model import Model
from scfgjit.search.prefix.automaton import Prefix
from scfgjit.search.sentence import EncodedSentence

_LAST_CHARACTER = chr(0x10FFFF)
_ANY_RANK = (1 << 31) - 1
_MAX_STUMP_STATES = 32  # characters of a stump at which a subword may start

Arcs = list[tuple[int, int, int]]
_Words = list[tuple[int, str]]  # each with its number


class WordIndex:
    """A model's words in sorted order. For raw text, case does not matter. Threads can share it."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        self._key = str.lower if lexicon.pipeline else str
        words = model.symbols.words.strings()[COPY + 1 :]
        keys = list(map(self._key, words))
        order = sorted(range(len(keys)), key=keys.__getitem__)
        self._keys = [keys[at] for at in order]
        self._ranks = np.arange(COPY + 1 + len(keys), dtype=np.int32)  # Reserved words stay first.
        self._ranks[COPY + 1 + np.array(order, np.int64)] = self._ranks[COPY + 1 :].copy()

    def _arcs(self, text: str, is_whole: bool, state: int, new_words: _Words) -> Arcs:
        """Return the arcs to a state that read `text` or, if not whole, the words that start so."""
        key = self._key(text)
        low = bisect.bisect_left(self._keys, key)
        high = bisect.bisect_right(self._keys, key if is_whole else key + _LAST_CHARACTER, low)
        arcs = [(COPY + 1 + low, COPY + 1 + high, state)] if low < high else []
        for number, word in new_words:
            if word == key or (not is_whole and word.startswith(key)):
                arcs.append((number, number + 1, state))
        return arcs

    def _stump_arcs(self, typed: Typed, first_state: int, new_words: _Words) -> list[Arcs]:
        """Return the arcs of the states within a stump, the first of which is `first_state`."""
        pipeline = self._lexicon.pipeline
        spelling = pipeline and pipeline.recipe.target
        if not (spelling and (spelling.uses_subwords or spelling.is_unspaced)):
            (stump,) = self._lexicon.escaped(typed.stump)
            return [self._arcs(stump, False, first_state + 1, new_words)]
        from scfgjit.text.raw.joiners import is_dense, strip_joiners
        from scfgjit.text.raw.patterns import JOINED

        first, *others = typed.stump
        stump = first + "".join(map(strip_joiners, others))
        borders = [0, *range(1 + stump.startswith(JOINED), min(len(stump), _MAX_STUMP_STATES))]
        joiner = "" if is_dense(stump) and spelling.is_unspaced else JOINED
        final = first_state + len(borders)
        states = []
        for index, start in enumerate(borders):
            left = joiner if start else ""
            arcs = self._arcs(left + stump[start:], False, final, new_words)
            for state, end in enumerate(borders[index + 1 :], first_state + index + 1):
                arcs += self._arcs(left + stump[start:end], True, state, new_words)
            states.append(arcs)
        return states

    def _new_words(self, positions: list[str], sentence: EncodedSentence) -> _Words:
        """Return the words that the search may write and the model lacks."""
        lexicon, words = self._lexicon, []
        if overlay := sentence.overlay:
            words = list(enumerate(overlay.words.names, overlay.words.first))
        for position, number in enumerate(sentence.copied_words):
            if number >= len(self._ranks):
                spellings = lexicon.escaped(lexicon.output([~position], positions))
                numbers = sentence.terms.get(position, [number])  # A term may write UNKNOWN.
                words += [word for word in zip(numbers, spellings) if word[0] in (number, UNKNOWN)]
        return [(number, self._key(word)) for number, word in words]

    def prefix(
        self, typed: Typed, positions: list[str], sentence: EncodedSentence, banned_start: str = ""
    ) -> Prefix:
        """Return the automaton of a prefix. The next token may not begin with `banned_start`."""
        lexicon, new_words = self._lexicon, self._new_words(positions, sentence)
        forms = lexicon.escaped(typed.words + typed.stump)
        numbers = [UNKNOWN if n == NONE else n for n in lexicon.numbers(forms, sentence.overlay)]
        whole = len(typed.words)
        states: list[Arcs] = [[(BEGIN, BEGIN + 1, 1)]]
        for form in forms[:whole]:
            states.append(self._arcs(form, True, len(states) + 1, new_words))
        if typed.stump:
            states += self._stump_arcs(typed, len(states), new_words)
        elif banned_start:
            banned = self._arcs(banned_start, False, NONE, new_words)
            states.append([*banned, (0, _ANY_RANK, len(states) + 1)])
        return Prefix(states, self._ranks, numbers[:whole], numbers[whole:])
