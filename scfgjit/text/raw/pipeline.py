"""Raw text to the tokens of a model: the one way, for training, tuning and decoding.

A source token is folded to one spelling. A target token keeps its own, less the capitals that its
place or the source explains; `writing.py` puts those back. What must not be translated stands as
its *class*, and a rule's word links say which is which.
"""

from __future__ import annotations

import bisect
import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scfgjit.core.recipe import Recipe, TextRecipe
from scfgjit.text.glossary import Glossary
from scfgjit.text.guesses import Guess, Guesser
from scfgjit.text.raw.casing import RAISED, SHOUTED, first_word
from scfgjit.text.raw.joiners import is_dense, joiners_of
from scfgjit.text.raw.language import Language, Line
from scfgjit.text.raw.patterns import JOINED, SPACE
from scfgjit.text.raw.splitting import (
    CLITIC,
    DENSE,
    EMOJI,
    END,
    MARK,
    NUMBER,
    PIECE,
    PLACEHOLDERS,
    VERBATIM,
    WORD,
    Token,
    cleaned,
    space_of,
    spans_of,
)
from scfgjit.text.terms import Term

ONE, UNMATCHED = "⟦1⟧", "⟦unmatched⟧"
CLASSES = {NUMBER: "⟦number⟧", VERBATIM: "⟦verbatim⟧", EMOJI: "⟦emoji⟧"}
CLASS_NAMES = frozenset([ONE, *CLASSES.values()])

_STAND_INS = {ONE: CLASSES[NUMBER], CLASSES[NUMBER]: ONE}
# Typists differ on the spaces beside these, and mean nothing by it.
_CLOSERS, _OPENERS = frozenset(",.;:!?)]}%"), frozenset("([{¿¡")


class Source(NamedTuple):
    """A line to translate. Its tokens are the words that an alignment counts."""

    line: Line
    positions: list[list[str]]  # per sentence, for the search
    terms: dict[int, tuple[range, str]]  # by its first token, each one's tokens and translation


class Respelled(str):
    """A token's text, with the word that stands in for it."""

    known: Guess

    @staticmethod
    def of(text: str, known: str) -> Respelled:
        own = Respelled(text)
        own.known = Guess.of(known, text, True)
        return own


class Encoded(NamedTuple):
    source: list[str]
    target: list[str]
    pins: list[tuple[int, int]]  # the places of each placeholder on both sides


def is_sign(form: str) -> bool:
    return not any(map(str.isalnum, form)) or form in CLASS_NAMES


def _class_of(token: Token) -> str:
    return ONE if token.text == "1" else CLASSES[token.kind]


def _key_of(token: Token) -> str:
    """Languages group digits in their own ways."""
    if token.kind != NUMBER:
        return token.text
    return "".join(str(int(digit)) for digit in token.text if digit.isdecimal())


def _matched(source: Sequence[Token], target: Sequence[Token]) -> list[tuple[int, int]]:
    """Equal placeholders in their order; then spans of one kind, whose insides may differ."""
    left = [
        [n for n, own in enumerate(side) if own.kind in PLACEHOLDERS] for side in (source, target)
    ]
    matched: list[tuple[int, int]] = []
    for key_of in (_key_of, lambda own: object() if own.text[0].isalnum() else own.text[0]):
        if not all(left):
            break
        waiting = collections.defaultdict(list)
        for at in reversed(left[1]):
            waiting[target[at].kind, key_of(target[at])].append(at)
        for at in left[0]:
            if partners := waiting.get((source[at].kind, key_of(source[at]))):
                matched.append((at, partners.pop()))
        taken = [{pair[side] for pair in matched} for side in (0, 1)]
        left = [[at for at in own if at not in done] for own, done in zip(left, taken)]
    return sorted(matched)


class Pipeline:
    """Threads can share one."""

    def __init__(
        self, languages: Sequence[str], recipe: TextRecipe, guesser: Guesser | None = None
    ) -> None:
        self._guesser = guesser
        self.recipe, self._signs = recipe, frozenset(recipe.signs)
        self.source = Language(languages[0], recipe.source)
        self.target = Language(languages[1], recipe.target)

    def _known(self, left: str, sign: str, right: str) -> str:
        """A sign that the rules know only with other spaces is better than an unknown one."""
        sign_forms = (sign, JOINED + sign, sign + JOINED, JOINED + sign + JOINED)
        forms = (left + sign + right, *sign_forms, _STAND_INS.get(sign, sign))
        return next((form for form in forms if form in self._signs), forms[0])

    def _source_forms(self, tokens: Sequence[Token]) -> list[str]:
        """Words keep their case, which only a copy needs."""
        forms, joiners = [token.text for token in tokens], None
        for at, token in enumerate(tokens):
            if type(token.text) is Respelled:
                forms[at] = token.text.known
            elif (kind := token.kind) == PIECE:
                forms[at] = JOINED + token.text
            elif kind == MARK:
                joiners = joiners or joiners_of(tokens, self.recipe.source.is_dense)
                sign, (left, right) = (
                    self.source.caser.folded(token.text),
                    joiners.get(at, ("", "")),
                )
                left = JOINED * bool(left and (right or sign not in _CLOSERS))
                right = JOINED * bool(right and (left or sign not in _OPENERS))
                forms[at] = self._known(left, sign, right)
            elif kind in PLACEHOLDERS:
                forms[at] = self._known("", _class_of(token), "")
        return forms

    def _target_forms(self, tokens: Sequence[Token]) -> list[str]:
        forms = [_class_of(t) if t.kind in PLACEHOLDERS else cleaned(t.text) for t in tokens]
        for at, (left, right) in joiners_of(tokens, self.recipe.target.is_dense).items():
            forms[at] = left + forms[at] + right
        return forms

    def _spaced(self, tokens: list[Token]) -> list[Token]:
        """With a token for each space that a language without them would not expect."""
        if not self.recipe.target.is_dense:
            return tokens
        spaced = tokens[:1]
        for before, token in itertools.pairwise(tokens):
            if token.space and (is_dense(before.text) or is_dense(token.text)):
                spaced.append(Token(" ", SPACE, DENSE, " "))
            spaced.append(token)
        return spaced

    def _truecased(self, line: Line, source_cases: Sequence[int]) -> list[Token]:
        tokens, usual = list(line.tokens), self.target.caser.usual
        explained = [SHOUTED] * (SHOUTED in source_cases)
        explained += [RAISED] * (self.recipe.raises > 0 and RAISED in source_cases)
        places = (
            [at for at, case in enumerate(line.cases) if case in explained] if explained else []
        )
        for span in line.sentences:
            first = first_word(line.sentence(span))
            if first is not None and line.cases[span.start + first] != SHOUTED:
                places += [span.start + first] * (not tokens[span.start + first].text[1:].isupper())
        for at in places:
            if tokens[at].kind in (WORD, CLITIC):
                tokens[at] = tokens[at]._replace(text=usual(cleaned(tokens[at].text)))
        return tokens

    def _target_tokens(self, line: Line, source_cases: Sequence[int] = ()) -> list[Token]:
        return self._spaced(self.target.pieces(self._truecased(line, source_cases)))

    def encode_target(self, text: str) -> list[str]:
        return self._target_forms(self._target_tokens(self.target.read(text)))

    def encode_pair(self, source_text: str, target_text: str) -> Encoded:
        """A placeholder that one side lacks is no class, or rules would lose or invent one."""
        line = self.source.read(source_text)
        source = self.source.pieces(line.tokens)
        target = self._target_tokens(self.target.read(target_text), line.cases)
        pins = _matched(source, target)
        kept, places, space, pinned = list[Token](), {}, "", {at for _, at in pins}
        for at, token in enumerate(target):
            if token.kind in PLACEHOLDERS and at not in pinned:
                if token.kind != NUMBER and not token.text.isalnum():
                    space = space or token.space
                    continue
                token = token._replace(kind=WORD)
            if space:
                token, space = token._replace(space=token.space or space * (token.kind != MARK)), ""
            places[at] = len(kept)
            kept.append(token)
        forms, pinned = self._source_forms(source), {at for at, _ in pins}
        for at, token in enumerate(source):
            if token.kind in PLACEHOLDERS and at not in pinned:
                forms[at] = token.text if token.kind == NUMBER else UNMATCHED
        forms = list(map(self.source.caser.folded, forms))
        return Encoded(forms, self._target_forms(kept), [(at, places[to]) for at, to in pins])

    def _units(self, token: Token) -> list[Token]:
        """Where a term may start or end."""
        if token.kind != DENSE or not self.recipe.source.is_dense:
            return [token]
        return [
            token._replace(text=token.text[0]),
            *(Token("", c, DENSE, "") for c in token.text[1:]),
        ]

    def _keys(self, tokens: Sequence[Token]) -> list[str]:
        units = itertools.chain.from_iterable(map(self._units, tokens))
        return [self.source.caser.folded(unit.text) for unit in units if unit.kind != END]

    def glossary(self, entries: Mapping[str, str]) -> Glossary:
        return Glossary(entries, lambda text: self._keys(self.source.splitter.split(text)))

    def _tokens_of(self, parts: Sequence[tuple[str, str | None]]) -> list[Token]:
        tokens: list[Token] = []
        for text, _ in parts:
            own = self.source.splitter.split(text)
            if own and tokens and tokens[-1].kind == END:
                gap = tokens.pop().gap + own[0].gap
                own[0] = own[0]._replace(gap=gap, space=space_of(gap))
            tokens += own
        return tokens

    def _term_spans(
        self, line: Line, parts: Sequence[tuple[str, str | None]], glossary: Glossary | None
    ) -> list[tuple[int, int, str]]:
        """In characters. Markup wins over the glossary."""
        ends = itertools.accumulate(len(text) for text, _ in parts)
        found = [
            (end - len(text), end, to) for (text, to), end in zip(parts, ends) if to is not None
        ]
        if glossary is None:
            return found
        units = list(itertools.chain.from_iterable(map(self._units, line.tokens)))
        spans, keys = spans_of(units), self._keys(line.tokens)
        for first, end, _ in found:
            for at in range(bisect.bisect(spans, (first, 0)), bisect.bisect(spans, (end, 0))):
                keys[at] = ""
        terms = glossary.find(keys)
        return sorted(
            found + [(spans[first][0], spans[end - 1][1], to) for first, end, to in terms]
        )

    def read(
        self, parts: Sequence[tuple[str, str | None]], glossary: Glossary | None = None
    ) -> Source:
        """`parts` are those of `Marked`."""
        line = self.source.analysed(self._tokens_of(parts))
        forced = self._term_spans(line, parts, glossary)
        spans = spans_of(line.tokens) if forced else []
        borders = sorted({border for *both, _ in forced for border in both})

        def cut(at: int) -> list[Token]:
            tokens = [token := line.tokens[at]]
            if forced and token.kind == DENSE:
                start, end = spans[at]
                inner = borders[bisect.bisect(borders, start) : bisect.bisect_left(borders, end)]
                places = [0, *(border - start for border in inner), end - start]
                first, *rest = (token.text[a:b] for a, b in itertools.pairwise(places))
                tokens = [token._replace(text=first), *(Token("", own, DENSE, "") for own in rest)]
            return (
                self._guessed(token)
                if self._guesser and tokens == [token]
                else self.source.pieces(tokens)
            )

        return self._with_terms(self.source.refined(line, cut), forced)

    def _guessed(self, token: Token) -> list[Token]:
        """The text of a guess still spells the input. A word with a capital may be a name."""
        assert self._guesser
        word, text = self.source.caser.folded(token.text), token.text
        if token.kind != WORD or self._guesser.knows(word) or len(word) != len(text):
            return [token]
        is_name = not text.islower() and not self.recipe.source.capitalises_nouns
        if is_name or not (parts := self._guesser.guess(word)):
            return [token]
        texts = [Respelled.of(own.original, own) for own in Guess.all_of(text, parts)]
        return [token._replace(text=texts[0]), *(Token("", own, WORD, "") for own in texts[1:])]

    def _with_terms(self, line: Line, forced: list[tuple[int, int, str]]) -> Source:
        forms, terms = self._source_forms(line.tokens), {}
        starts = [start for start, _ in spans_of(line.tokens)] if forced else []
        for start, stop, translation in forced:
            first, end = bisect.bisect_left(starts, start), bisect.bisect_left(starts, stop)
            if first < end:
                terms[first] = range(first, end), translation
        if not terms:
            return Source(line, [forms[span.start : span.stop] for span in line.sentences], terms)
        inside = {at for span, _ in terms.values() for at in span[1:]}
        firsts = [span.start for span in line.sentences if span.start not in inside]
        sentences = list(map(range, firsts, [*firsts[1:], len(forms)]))
        for span, translation in terms.values():
            own = self.target.read(translation).tokens
            written = " ".join(self._target_forms(self._spaced(self.target.pieces(own))))
            forms[span.start] = Term.of([token.text for token in line.sentence(span)], written)
        positions = [[forms[at] for at in span if at not in inside] for span in sentences]
        return Source(line._replace(sentences=sentences), positions, terms)


_last: list[Pipeline] = []


def pipeline_of(recipe: Recipe) -> Pipeline:
    """Tuning opens a model again and again, and a pipeline takes time to build and to warm up."""
    assert recipe.text
    pipeline = next((own for own in _last if own.recipe is recipe.text), None)
    guesser = Guesser(recipe.stand_ins, recipe.has_compounds) if recipe.stand_ins else None
    pipeline = pipeline or Pipeline(
        [recipe.raw_source or "", recipe.raw_target or ""], recipe.text, guesser
    )
    _last[:] = [pipeline]
    return pipeline
