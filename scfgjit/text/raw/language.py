"""Analyses raw text in one language: its tokens, sentences, case classes, tags and subwords.

A `Language` bundles the steps that source and target have in common. `pipeline.py` has one for each
side, and turns their results into a model's tokens.

A token's *case class* says how its capitals differ from the word's usual spelling: not at all
(USUAL), by a capital that it usually lacks (RAISED), or by being all capitals (SHOUTED). Two kinds
of token matter for subwords: DENSE is a run of a script without spaces, such as Chinese, and PIECE
is a subword other than the first of its word.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from scfgjit.core.recipe import Spelling
from scfgjit.text.memo import Memo
from scfgjit.text.raw.casing import SHOUTED, USUAL, Caser, is_titled
from scfgjit.text.raw.sentences import SentenceFinder
from scfgjit.text.raw.splitting import DENSE, END, PIECE, WORD, Splitter, Token, split_token
from scfgjit.text.raw.structure import Structure, lift_structure, may_have_structure
from scfgjit.text.raw.tags import TagPair

# The number of tokens whose subwords are cached. It is below the default size of a `Memo`, because
# each cached value is a whole list of tokens.
TOKEN_CACHE_SIZE = 1 << 17


class Line(NamedTuple):
    """An analysed line. Each token's `skipped_text` and `text`, then `tail`, spell it exactly."""

    tokens: list[Token]
    tail: str  # the white space and structure after the last token
    sentences: list[range]  # of token indices
    cases: list[int]  # each token's case class: USUAL, RAISED or SHOUTED (see `casing.py`)
    tag_pairs: list[TagPair]  # the outermost pairs of tags and quotes, which are not tokens
    gaps: Mapping[int, str] = {}  # These two are as in `Structure`.
    walls: Collection[int] = ()

    def gap_before(self, at: int) -> str:
        """Return the white space and walls before a token, or before the end of the line."""
        if at in self.gaps:
            return self.gaps[at]
        skipped = self.tokens[at].skipped_text if at < len(self.tokens) else self.tail
        return skipped and "".join(filter(str.isspace, skipped))

    def sentence(self, span: range) -> list[Token]:
        """Return the tokens in a range of indices, such as one of `sentences`."""
        return self.tokens[span.start : span.stop]

    def subdivide(self, replacements: Sequence[Sequence[Token]]) -> Line:
        """Return the line with token i replaced by `replacements[i]`, such as its subwords."""
        tokens = list(itertools.chain(*replacements))
        if len(tokens) == len(self.tokens):  # no token is cut
            return Line(tokens, *self[1:])
        new_index = list(itertools.accumulate(map(len, replacements), initial=0))
        cases = []
        for parts, case in zip(replacements, self.cases):
            # An initial capital belongs to the first piece only.
            later_case = SHOUTED if case == SHOUTED else USUAL
            cases += [case] + [later_case] * (len(parts) - 1)

        def reindex(pair: TagPair) -> TagPair:
            first, end = new_index[pair.first], new_index[pair.end]
            children = list(map(reindex, pair.children))
            return dataclasses.replace(pair, first=first, end=end, children=children)

        sentences = [range(new_index[span.start], new_index[span.stop]) for span in self.sentences]
        gaps = {new_index[at]: gap for at, gap in self.gaps.items()}
        walls = {new_index[at] for at in self.walls}
        pairs = list(map(reindex, self.tag_pairs))
        return Line(tokens, self.tail, sentences, cases, pairs, gaps, walls)


class Language:
    """The tokeniser, sentence splitter, truecaser and subword model of one language.

    `spelling` is what `learning.py` found out about the language from the training text. Without
    `lifts_quotes`, quotation marks stay tokens, as the rules of a model of version 0.2 expect.
    """

    def __init__(self, code: str, spelling: Spelling, lifts_quotes: bool = True) -> None:
        self._lifts_quotes = lifts_quotes
        self.spelling = spelling
        self.caser = Caser(code, spelling)
        self.splitter = Splitter(spelling)
        self.sentence_finder = SentenceFinder(spelling)
        self._known_words = frozenset(spelling.whole_words.split("\n"))
        self._cached_subwords: Callable[[Token], Sequence[Token]] | None = None
        if spelling.is_unspaced or spelling.uses_subwords:
            # Only a language with subwords pays for importing SentencePiece.
            from scfgjit.text.raw.subwords import WORD_START, Segmenter

            self._segmenter = Segmenter(spelling.subword_scores, self.caser.fold)
            self._word_start = WORD_START
            self._cached_subwords = Memo(self._subwords_of, TOKEN_CACHE_SIZE).__getitem__

    def read(self, text: str) -> Line:
        """Tokenise and analyse a line. Its words stay whole."""
        return self.analyse(text, self.splitter.split(text))

    def analyse(self, text: str, tokens: list[Token]) -> Line:
        """Take out the structure of a text, and find sentences and cases. `tokens` may change."""
        structure = Structure(tokens, [], {}, set())
        if may_have_structure(text):
            structure = lift_structure(tokens, self._lifts_quotes)
        tokens, tag_pairs, gaps, walls = structure
        tail = tokens.pop().skipped_text if tokens and tokens[-1].kind == END else ""
        sentences = self.sentence_finder.sentences(tokens, walls)
        cases = (self.caser.cases(tokens[span.start : span.stop]) for span in sentences)
        return Line(tokens, tail, sentences, list(itertools.chain(*cases)), tag_pairs, gaps, walls)

    def has_word(self, folded: str) -> bool:
        """Return whether a folded word is in `Spelling.whole_words`."""
        return folded in self._known_words

    def _is_name(self, word: str) -> bool:
        """Return whether a word has a capital, and is either a known name or an unknown word.

        This is always False for a word in all capitals, and in a language that capitalises its
        nouns, as German does.
        """
        if not is_titled(word) or self.spelling.capitalises_nouns:
            return False
        is_known_name = self.caser.lower(word) in self.caser.names
        return is_known_name or not self.has_word(self.caser.fold(word))

    def _subwords_of(self, token: Token) -> Sequence[Token]:
        """Cut one token into subwords. A name stays whole, so that it can be copied."""
        spelling, kind = self.spelling, token.kind
        if kind == DENSE and spelling.is_unspaced:
            return split_token(token, self._segmenter.cut(token.text), DENSE)
        if kind in (WORD, DENSE) and spelling.uses_subwords and not self._is_name(token.text):
            return split_token(token, self._segmenter.cut(token.text, self._word_start), PIECE)
        return (token,)

    def split_into_subwords(self, tokens: list[Token]) -> list[Token]:
        """Return the tokens cut into subwords, or as they are if the language has none."""
        if self._cached_subwords is None:
            return tokens
        return list(itertools.chain.from_iterable(map(self._cached_subwords, tokens)))
