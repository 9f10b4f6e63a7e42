"""Turns the search's output back into text: placeholders, spaces, capitals and structure.

This undoes `pipeline.py`. The word alignment says which input tokens each output token translates:

    input     Click <b>Save</b> 3 times.
    search    cliquez ⟦number⟧ fois sur enregistrer ￭.
    text      Cliquez 3 fois sur <b>Enregistrer</b>.

`⟦number⟧` is the class of a placeholder (a token that is copied), and the *joiner* `￭` means "no
space here". A *term* is a phrase with a forced translation, and a *piece* is a subword.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scfgjit.text.memo import Memo
from scfgjit.text.raw.accelerators import place_accelerator
from scfgjit.text.raw.joiners import is_dense, joiners_of, split_joiners
from scfgjit.text.raw.output import mending
from scfgjit.text.raw.output.capitals import Capitaliser
from scfgjit.text.raw.output.words import Word, continues_word
from scfgjit.text.raw.pairing import in_target_style
from scfgjit.text.raw.pipeline import CLASS_NAMES, Pipeline, SourceLine
from scfgjit.text.raw.splitting import EMOJI, MARK, PIECE, PLACEHOLDERS, VERBATIM
from scfgjit.text.raw.tags import TagPlacer, add_tags_at_borders
from scfgjit.text.terms import Recasable

# One token of the search's output. A string is a target token of the model, and an int is the index
# of an input token that passed through. A term is the index of its first input token, followed by
# None for each further word of its translation.
OutputToken = str | int | None
# Returns the word alignment, as pairs of an input and an output index over the whole line.
FindLinks = Callable[[], Sequence[tuple[int, int]]]

_WORDLESS_KINDS = {MARK, *PLACEHOLDERS}
_split_joiners = Memo(split_joiners).__getitem__


class WrittenText(NamedTuple):
    """A translation as text."""

    text: str
    spans: list[tuple[int, int]]  # the start and end of each output token, in characters


class _Writer:
    """Writes a translation of one line. A `span` here is a sentence's range of input tokens."""

    def __init__(self, pipeline: Pipeline, source: SourceLine, find_links: FindLinks) -> None:
        self._pipeline = pipeline
        self._recipe = pipeline.recipe
        self._target = pipeline.target
        self._line = source.line
        self._tokens = source.line.tokens
        self._terms = source.terms
        self._accelerator = source.accelerator
        self._term_tokens = {at for span, _ in source.terms.values() for at in span}
        self._source_joiners: dict[int, tuple[str, str]] | None = None  # made at the first need
        self._find_links: FindLinks | None = find_links  # None once the words have their links
        self._output_words: list[Word] = []

    def write(self, outputs: Sequence[Sequence[OutputToken]]) -> WrittenText:
        line = self._line
        sentences = list(map(self._words_for, outputs))
        self._output_words = list(itertools.chain(*sentences))
        if line.tag_pairs or any(line.cases):  # the case class USUAL is 0
            self._link_words()
        for sentence, span in zip(sentences, line.sentences):
            self._finish_sentence(sentence, span)
        leading_gap, final_gap = self._space_sentences(sentences)

        words = list(itertools.chain(*sentences))
        if self._accelerator:
            place_accelerator(words, self._tokens, self._accelerator)
        closings, openings = self._tags_at_borders(sentences, words)
        parts = [leading_gap]
        length = len(leading_gap)
        for word, closing, opening in zip(words, closings, openings):
            parts.append(closing + word.space + opening + word.text)
            length += len(parts[-1])
            word.end = length
        parts += [closings[-1], openings[-1], final_gap]
        spans = []
        end = 0
        for word in self._output_words:
            end = word.end or end  # A word that was dropped has no end of its own.
            spans.append((end - len(word.text), end))
        return WrittenText("".join(parts), spans)

    def _link_words(self) -> None:
        """Give each output word its `sources`. Most lines can do without, which saves time."""
        if self._find_links:
            for source, target in self._find_links():
                self._output_words[target].sources += (source,)
            self._find_links = None

    def _finish_sentence(self, words: list[Word], span: range) -> None:
        """Give a sentence's words their final text, and the spaces between them."""
        tokens = self._tokens
        if self._is_wordless(span):
            for word in words:
                word.text = ""
            words[:] = map(self._copy_input, span)
            for at, word in zip(span, words):
                word.sources = (at,)
        self._fill_placeholders(words, span)
        mending.drop_invented_markup(words, self._line.sentence(span))
        mending.drop_stray_endings(words, tokens, self._recipe.target.clitics)
        if self._recipe.target_words:
            self._pipeline.stump_completer.complete(words)
        self._mend_brackets(words, span)
        # A term's later words have no text, but they have links.
        words[:] = [word for word in words if word.text or word.is_literal]
        self._set_spaces(words)
        if self._recipe.target.has_capitals:
            Capitaliser(self._recipe, self._target, self._line).restore(words, span)

    def _is_wordless(self, span: range) -> bool:
        """Return whether a sentence has nothing to translate, and is better copied as it is.

        That holds for a format such as `%B %d, %Y`, and for the stop after `{% endif %}`.
        """
        if not span or self._tokens[span.start].kind not in _WORDLESS_KINDS:  # a shortcut
            return False
        kinds = {token.kind for token in self._line.sentence(span)}
        is_beside_wall = span.start in self._line.walls or span.stop in self._line.walls
        return (
            kinds <= _WORDLESS_KINDS and (is_beside_wall or VERBATIM in kinds) and not self._terms
        )

    def _mend_brackets(self, words: list[Word], span: range) -> None:
        sentence = self._line.sentence(span)
        positions = [
            at
            for at, token in enumerate(sentence)
            if token.text in mending.BRACKETS and span.start + at not in self._term_tokens
        ]
        if not mending.has_sound_brackets(words, [sentence[at].text for at in positions]):
            self._link_words()
            mending.replace_brackets(words, sentence, span.start, positions)

    def _words_for(self, sentence: Sequence[OutputToken]) -> list[Word]:
        return [
            Word(*_split_joiners(output)) if isinstance(output, str) else self._copy_input(output)
            for output in sentence
        ]

    def _copy_input(self, at: int | None) -> Word:
        """Return the word for an input token that passed through, or for the term it starts."""
        if at is None:  # a later word of a term, whose whole translation stands at the first
            return Word(is_literal=True)
        if at in self._terms:
            _, translation = self._terms[at]
            return Word(
                text=translation, is_literal=True, is_recasable=isinstance(translation, Recasable)
            )
        token = self._tokens[at]
        word = Word(text=token.text, copy_of=at, is_literal=True)
        if token.kind == PIECE:
            word.wants_before = ""
        elif token.kind == MARK:  # copied punctuation keeps the spacing that it had in the input
            if self._source_joiners is None:
                self._source_joiners = joiners_of(self._tokens, in_dense_text=False)
            left, right = self._source_joiners.get(at, ("", ""))
            # Only the joiners matter here, so the dot stands for any text.
            word.wants_before, _, word.wants_after = split_joiners(f"{left}.{right}")
        return word

    def _fill_placeholders(self, words: list[Word], span: range) -> None:
        """Replace the classes in a sentence, such as ⟦number⟧, by the input's placeholders.

        Each placeholder comes out exactly once, even if a rule without links would lose or double
        it: a class that is left over is dropped, and a placeholder that is left over is appended.
        """
        tokens = self._tokens
        placeholders = [at for at in span if tokens[at].kind in PLACEHOLDERS]
        class_words = [word for word in words if word.text in CLASS_NAMES and not word.is_literal]
        if not (placeholders or class_words):
            return
        self._link_words()
        copied = {word.copy_of for word in words}
        unused = dict.fromkeys(  # as an ordered set
            at for at in placeholders if at not in copied and at not in self._term_tokens
        )

        def fill(class_word: Word, at: int) -> None:
            class_word.text = self._tokens[at].text
            class_word.copy_of = at
            class_word.sources = (at,)
            class_word.is_literal = True
            del unused[at]

        for class_word in class_words:
            linked = [at for at in class_word.sources if at in unused]
            if linked:
                fill(class_word, linked[0])
        # The classes that no link has filled take the remaining placeholders in order.
        for class_word in class_words:
            if class_word.is_literal:
                continue
            if unused:
                fill(class_word, next(iter(unused)))
            else:
                class_word.text = ""
        for at in unused:
            text = self._tokens[at].text
            words.append(Word(text=text, sources=(at,), copy_of=at, is_literal=True))
        if len(placeholders) > 1:
            mending.restore_argument_order(words, tokens)

    def _set_spaces(self, words: list[Word]) -> None:
        """Decide the space before each word of a sentence but its first."""
        target_is_dense = self._recipe.target.is_unspaced
        for previous, word in itertools.pairwise([word for word in words if word.text]):
            if word.copy_of is not None and previous.copy_of == word.copy_of - 1:
                # Both are copies, and were neighbours in the input, so they keep its spacing.
                word.space = self._line.gap_before(word.copy_of)
            elif word.copy_of and self._was_joined(previous, word.copy_of):
                word.space = ""
            elif word.is_literal and self._must_stand_apart(previous, word):
                word.space = " "
            elif word.wants_before is not None:
                word.space = word.wants_before
            elif previous.wants_after is not None:
                word.space = previous.wants_after
            elif target_is_dense and (is_dense(previous.text[-1]) or is_dense(word.text)):
                word.space = ""
            else:
                word.space = " "

    def _was_joined(self, mark: Word, at: int) -> bool:
        """Return whether a mark is the one that input token `at` touched, as `g` does in `e.g`."""
        before = self._tokens[at - 1]
        return (
            before.kind == MARK and mark.text == before.text and not self._tokens[at].skipped_text
        )

    def _must_stand_apart(self, left: Word, right: Word) -> bool:
        """Return whether `right`, a copy or a term, needs a space whatever the joiners say.

        It does if it had one in the input, and would now run into a word or another placeholder.
        """
        if self._recipe.target.is_unspaced or (
            right.wants_before is None and left.wants_after is None
        ):
            return False
        if right.copy_of is not None:
            token = self._tokens[right.copy_of]
            if token.kind in (MARK, PIECE) or (right.copy_of and not token.space_before):
                return False
            if token.kind == EMOJI:
                return True
        is_placeholder = left.copy_of is not None and self._tokens[left.copy_of].kind != MARK
        return left.text[-1].isalnum() or is_placeholder

    def _space_sentences(self, sentences: list[list[Word]]) -> tuple[str, str]:
        """Put the input's white space and walls before the first word of each sentence.

        Return those before the line's first word, and those after its last. What stood before a
        sentence with an empty translation is carried on, so that no line or cell is lost.
        """
        line = self._line
        previous = None  # the last word so far
        leading_gap = ""
        carried: list[str] = []
        for sentence, span in zip(sentences, line.sentences):
            shown = [word for word in sentence if word.text]
            gap = line.gap_before(span.start) if span else ""
            is_exact = span.start in line.walls or not span.start
            if not shown:
                carried.append(gap if is_exact else "")
                continue
            if previous is None:
                leading_gap = "".join([*carried, gap if is_exact else ""])
            else:
                gap = gap if is_exact else self._space_between_sentences(gap, previous)
                sentence[0].space = "".join([*carried, gap])
            previous = shown[-1]
            carried = []
        return leading_gap, "".join([*carried, line.gap_before(len(self._tokens))])

    def _space_between_sentences(self, space: str, previous: Word) -> str:
        """Adapt the input's white space before a sentence to the target's script."""
        if self._recipe.target.is_unspaced and is_dense(previous.text[-1]):
            return "" if space == " " else space
        return space or " "

    def _tags_at_borders(
        self, sentences: list[list[Word]], words: list[Word]
    ) -> tuple[list[str], list[str]]:
        """Return the tags to write before the space at each border between words, and after it."""
        closings = [""] * (len(words) + 1)
        openings = [""] * (len(words) + 1)
        if self._line.tag_pairs:
            continuations = [
                not word.text or continues_word(previous, word)
                for previous, word in itertools.pairwise([Word(), *words])
            ]
            spans = [
                span for sentence, span in zip(sentences, self._line.sentences) for _ in sentence
            ]
            placer = TagPlacer(self._tokens, [word.sources for word in words], continuations, spans)
            styles = self._recipe.quote_styles or {}
            pairs = [in_target_style(pair, styles, self._tokens) for pair in self._line.tag_pairs]
            add_tags_at_borders(placer.place(pairs), closings, openings)
        return closings, openings


def write_raw_text(
    pipeline: Pipeline,
    source: SourceLine,
    outputs: Sequence[Sequence[OutputToken]],
    find_links: FindLinks,
) -> WrittenText:
    """Return the text of a translation of `source`, from the output tokens of each sentence."""
    return _Writer(pipeline, source, find_links).write(outputs)
