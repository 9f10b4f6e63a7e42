"""One side of the pipeline: a line as sentences of tokens, with their case."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw.casing import SHOUTED, Caser, is_titled
from scfgjit.text.raw.sentences import SentenceFinder
from scfgjit.text.raw.splitting import DENSE, END, PIECE, WORD, Splitter, Token
from scfgjit.text.raw.tags import Pair, lift_tags


class Line(NamedTuple):
    tokens: list[Token]
    tail: str  # the gap after the last
    sentences: list[range]
    cases: list[int]
    pairs: list[Pair]

    def sentence(self, span: range) -> list[Token]:
        return self.tokens[span.start : span.stop]


class Language:
    def __init__(self, code: str, spelling: Spelling, protects_odd_words: bool = True) -> None:
        self.spelling, self.caser = spelling, Caser(code, spelling)
        self.splitter = Splitter(spelling, protects_odd_words)
        self.finder, self._words = SentenceFinder(spelling), frozenset(spelling.words.split("\n"))
        self._pieces: Callable[[Token], Sequence[Token]] | None = None
        if spelling.is_dense or spelling.splits_words:
            from scfgjit.text.raw.subwords import START, Segmenter

            self._segmenter, self._start = Segmenter(spelling.pieces, self.caser.folded), START
            self._pieces = Memo(self._cut, 1 << 17).__getitem__

    def read(self, text: str) -> Line:
        return self.analysed(self.splitter.split(text), "<" in text)

    def analysed(self, tokens: list[Token], may_have_tags: bool = True) -> Line:
        tokens, pairs = lift_tags(tokens) if may_have_tags else (tokens, [])
        tail = tokens.pop().gap if tokens and tokens[-1].kind == END else ""
        sentences = self.finder.sentences(tokens)
        cases = (self.caser.cases(tokens[span.start : span.stop]) for span in sentences)
        return Line(tokens, tail, sentences, list(itertools.chain(*cases)), pairs)

    def _is_name(self, word: str) -> bool:
        """Pieces of a name would be translated one by one."""
        if not is_titled(word) or self.spelling.capitalises_nouns:
            return False
        return self.caser.lower(word) in self.caser.names or (
            self.caser.folded(word) not in self._words
        )

    def _cut(self, token: Token) -> Sequence[Token]:
        spelling, kind = self.spelling, token.kind
        if kind == DENSE and spelling.is_dense:
            texts, later = self._segmenter.cut(token.text), DENSE
        elif kind in (WORD, DENSE) and spelling.splits_words and not self._is_name(token.text):
            texts, later = self._segmenter.cut(token.text, self._start), PIECE
        else:
            return (token,)
        return [token._replace(text=texts[0]), *(Token("", own, later, "") for own in texts[1:])]

    def pieces(self, tokens: list[Token]) -> list[Token]:
        if self._pieces is None:
            return tokens
        return list(itertools.chain.from_iterable(map(self._pieces, tokens)))

    def refined(self, line: Line, cut: Callable[[int], Sequence[Token]]) -> Line:
        """With the tokens that `cut` gives for the number of each."""
        runs = list(map(cut, range(len(line.tokens))))
        at = list(itertools.accumulate(map(len, runs), initial=0))

        def cases() -> Iterator[int]:
            for run, case in zip(runs, line.cases):
                yield from [case, *[case * (case == SHOUTED)] * (len(run) - 1)]

        def moved(pairs: list[Pair]) -> list[Pair]:
            return [
                Pair(p.opening, at[p.first], at[p.end], p.closing, moved(p.children)) for p in pairs
            ]

        sentences = [range(at[span.start], at[span.stop]) for span in line.sentences]
        tokens = list(itertools.chain(*runs))
        return Line(tokens, line.tail, sentences, list(cases()), moved(line.pairs))
