"""From what the search wrote back to text: placeholders, capitals, spaces and tags."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.text.raw.casing import CAPITAL, FINISHED, SHOUTED, first_word, opening_of, raised_runs
from scfgjit.text.raw.joiners import is_dense, joiners_of, parts_of
from scfgjit.text.raw.pipeline import CLASS_NAMES, Pipeline, Source
from scfgjit.text.raw.sentences import is_finished
from scfgjit.text.raw.splitting import MARK, NUMBER, PIECE, PLACEHOLDERS, WORD, Token
from scfgjit.text.raw.tags import Placer, tags_by_border, without_tags

# A token of the model, or the number of an input token that passes through. The words of a term
# after its first are None.
Output = str | int | None


class Written(NamedTuple):
    text: str
    spans: list[tuple[int, int]]  # of each output token, in characters


@dataclass(slots=True)
class _Word:
    text: str
    before: str | None = None  # the space that it asks for, if it has a wish
    after: str | None = None
    sources: list[int] = field(default_factory=list)
    copy_of: int | None = None
    is_fixed: bool = False  # its case stays
    space: str = ""


def needs_links(source: Source) -> bool:
    line = source.line
    return bool(line.pairs) or any(line.cases) or any(t.kind in PLACEHOLDERS for t in line.tokens)


class _Writer:
    def __init__(self, pipeline: Pipeline, source: Source) -> None:
        self._recipe, self._target = pipeline.recipe, pipeline.target
        self._line, self._terms, self._tokens = source.line, source.terms, source.line.tokens
        self._forced = {at for span, _ in source.terms.values() for at in span}
        self._joiners: dict[int, tuple[str, str]] | None = None

    def _copy(self, at: int) -> _Word:
        token = self._tokens[at]
        if at in self._terms:
            return _Word(self._terms[at][1], is_fixed=True)
        word = _Word(token.text, "" if token.kind == PIECE else None, copy_of=at, is_fixed=True)
        if token.kind == MARK:
            self._joiners = self._joiners or joiners_of(self._tokens, False)
            left, right = self._joiners.get(at, ("", ""))
            word.before, _, word.after = parts_of(f"{left}.{right}")
        return word

    def _word(self, output: Output) -> _Word:
        if output is None:
            return _Word("", is_fixed=True)
        if isinstance(output, int):
            return self._copy(output)
        before, text, after = parts_of(output)
        return _Word(text, before, after)

    def _fill_placeholders(self, words: list[_Word], free: list[int]) -> None:
        """Each comes out once, even if a rule without links would lose or double it."""
        left = dict.fromkeys(free)
        for word in words:
            left.pop(word.copy_of if word.copy_of is not None else -1, None)
        slots = [word for word in words if not word.is_fixed and word.text in CLASS_NAMES]
        for is_linked in (True, False):
            for word in slots:
                choices = (at for at in word.sources if at in left) if is_linked else iter(left)
                if not word.is_fixed and (at := next(choices, None)) is not None:
                    word.text, word.copy_of, word.sources = self._tokens[at].text, at, [at]
                    word.is_fixed = True
                    del left[at]
        for word in slots:
            word.text *= word.is_fixed
        for at in left:
            words.append(_Word(self._tokens[at].text, None, None, [at], at, True))

    def _set_spaces(self, words: list[_Word]) -> None:
        for last, word in itertools.pairwise(word for word in words if word.text):
            at, wish = word.copy_of, word.before if word.before is not None else last.after
            has_dense = is_dense(last.text[-1]) or is_dense(word.text)
            if at is not None and last.copy_of == at - 1:
                word.space = without_tags(self._tokens[at].gap)
            elif wish is not None:
                word.space = wish
            else:
                word.space = " " * (not (has_dense and self._recipe.target.is_dense))

    def _raise(self, word: _Word) -> None:
        if not word.is_fixed:
            word.text = self._target.caser.capitalised(word.text)

    def _restore_case(self, words: list[_Word], span: range) -> None:
        sentence, cases = self._line.sentence(span), self._line.cases[span.start : span.stop]
        words = [word for word in words if word.text.strip()]
        tokens = [_as_token(word) for word in words]
        finished = is_finished(sentence)
        for number, part in enumerate(self._target.finder.sentences(tokens)):
            opening = CAPITAL + FINISHED if number else opening_of(sentence, finished)
            first = first_word(tokens[part.start : part.stop])
            if first is not None and self._recipe.capitals[opening]:
                self._raise(words[part.start + first])
        if not any(cases):
            return
        whole = _whole_words(words, tokens)
        runs, heading = raised_runs(sentence, cases, finished)
        if self._recipe.raises > 1:
            runs = [[at] for run in (*runs, heading) for at in run]
        for run in runs if self._recipe.raises else ():
            places = {span.start + at for at in run}
            linked = [own[0] for own in whole if any(places.intersection(w.sources) for w in own)]
            for word in [own for own in linked if len(own.text) > 2][:1] or linked[:1]:
                self._raise(word)
        shouted = {at for at, case in zip(span, cases) if case == SHOUTED}
        for own in whole if shouted else ():
            if len(shouted) == len(span) or any(shouted.intersection(w.sources) for w in own):
                for word in own:
                    word.text = word.text if word.is_fixed else self._target.caser.upper(word.text)

    def _between_sentences(self, at: int, last: _Word) -> str:
        gap = _white_space(self._tokens[at].gap)
        if self._recipe.target.is_dense and is_dense(last.text[-1]):
            return "" if gap == " " else gap
        return gap or " "

    def sentence(self, words: list[_Word], span: range) -> list[_Word]:
        free = [
            at for at in span if self._tokens[at].kind in PLACEHOLDERS and at not in self._forced
        ]
        self._fill_placeholders(words, free)
        self._set_spaces(words)
        if self._recipe.target.has_capitals:
            self._restore_case(words, span)
        return words

    def write(
        self, outputs: Sequence[Sequence[Output]], links: Sequence[tuple[int, int]]
    ) -> Written:
        line, sentences = self._line, [list(map(self._word, own)) for own in outputs]
        listed = list(itertools.chain(*sentences))
        for source, target in links:
            listed[target].sources.append(source)
        words: list[_Word] = []
        last, breaks = None, ""
        for own, span in zip(sentences, line.sentences):
            shown = [word for word in self.sentence(own, span) if word.text]
            if shown and last:
                shown[0].space = breaks + self._between_sentences(span.start, last)
            elif span.start:  # no line is lost with a sentence that comes to nothing
                breaks += "\n" * self._tokens[span.start].gap.count("\n")
            last, breaks = (shown[-1], "") if shown else (last, breaks)
            words += own
        closings, openings = [""] * (len(words) + 1), [""] * (len(words) + 1)
        if line.pairs:
            neighbours = itertools.pairwise([_Word(""), *words])
            goes_on = [not word.text or _continues(last, word) for last, word in neighbours]
            placer = Placer(self._tokens, [word.sources for word in words], goes_on)
            tags_by_border(placer.placed(line.pairs), closings, openings)
        text, spans = [_white_space(self._tokens[0].gap) if self._tokens else ""], {}
        length = len(text[0])
        for word, closing, opening in zip(words, closings, openings):
            text.append(closing + word.space + opening + word.text)
            length += len(text[-1])
            spans[id(word)] = length - len(word.text), length
        text += [closings[-1], openings[-1], breaks, _white_space(line.tail)]
        return Written("".join(text), [spans[id(word)] for word in listed])


def _white_space(gap: str) -> str:
    """A mark of direction belongs to the source's script."""
    return "".join(filter(str.isspace, without_tags(gap)))


def _as_token(word: _Word) -> Token:
    kind = WORD if any(map(str.isalpha, word.text)) else MARK
    kind = NUMBER if word.text[0].isdecimal() else kind
    return Token(word.space, word.text, kind, word.space[:1])


def _continues(last: _Word, word: _Word) -> bool:
    is_piece = word.before == "" and word.text[:1].isalpha() and not word.space
    return is_piece and last.is_fixed == word.is_fixed and any(map(str.isalpha, last.text))


def _whole_words(words: list[_Word], tokens: list[Token]) -> list[list[_Word]]:
    whole: list[list[_Word]] = []
    for word, token in zip(words, tokens):
        if whole and _continues(whole[-1][-1], word):
            whole[-1].append(word)
        elif token.kind == WORD:
            whole.append([word])
    return whole


def write(
    pipeline: Pipeline,
    source: Source,
    outputs: Sequence[Sequence[Output]],
    links: Sequence[tuple[int, int]],
) -> Written:
    """`outputs` has those of each sentence. `links` may be empty unless `needs_links`."""
    return _Writer(pipeline, source).write(outputs, links)
