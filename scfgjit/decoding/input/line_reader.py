"""The first step of decoding: from a line as the user gave it to the positions to search.

A line is a lattice, raw text or tokenised text, depending on the model and the request. In each
case the result is a list of *positions*, the strings that the search reads. Most are plain words. A
`Term` is a phrase with a forced translation, and a `Guess` is a known word in place of an unknown
one; both are subclasses of `str`.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from scfgjit.core.lattice import Lattice
from scfgjit.decoding.input.lattice_graph import LatticeGraph
from scfgjit.decoding.input.lattice_lines import LatticeReader
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.input.long_lines import split_at_line_breaks
from scfgjit.formats.io.files import current_encoding
from scfgjit.grammar.overlay import Overlay
from scfgjit.model.model import Model
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import MarkedLine

if TYPE_CHECKING:
    from scfgjit.decoding.input.recall import Recollection
    from scfgjit.decoding.input.sentence_grammars import SentenceGrammarReader
    from scfgjit.text.raw.pipeline import SourceLine
    from scfgjit.tm.translation_memory import TranslationMemory

Line = str | Lattice


@dataclass(frozen=True)
class InputOptions:
    """How to read an input line."""

    markup: bool = True  # obey `<seg>` and forced translations
    glossary: Mapping[str, str] | Glossary = field(default_factory=dict)
    folder: str | None = None  # where the grammars that a line names are; None forbids them
    encoding: str | None = field(default_factory=current_encoding)  # of those grammars
    # For tuning: a raw line is searched as one sentence, and its candidates stay lists of token
    # numbers, so `Candidate.text` is empty.
    keeps_tokens: bool = False
    lattices: bool = False  # take every line for a lattice, whatever the model says
    is_text: bool = False  # take no line for a lattice; this overrides `lattices`
    uses_tm: bool = True  # consult the translation memory, if the model has one
    hides_own_pairs: bool = False  # the line must not find itself there; `keeps_tokens` implies it
    shows_tm: bool = True  # let the results quote the memory's pairs


class InputLine(NamedTuple):
    """A line that is ready for the search."""

    sentences: list[list[str]]  # the positions of each sentence, which is searched alone
    line_breaks: list[str]  # per sentence, the line breaks before it
    warnings: list[str]
    id: int | str | None = None  # from `<seg id="...">`
    overlay: Overlay | None = None  # the rules for this line alone, from its markup or the memory
    raw_source: SourceLine | None = None  # the tokens, spaces and case of raw text
    lattice: LatticeGraph | None = None
    recollection: Recollection | None = None  # what the translation memory has for it

    @property
    def is_approved(self) -> bool:
        """Whether the memory has the translation of the whole line."""
        return self.raw_source is not None and self.raw_source.approved is not None

    def positions(self) -> list[str]:
        """Return the positions of the whole line."""
        if len(self.sentences) == 1:
            return self.sentences[0]
        return list(itertools.chain(*self.sentences))


class LineReader:
    """Reads lines for one model. Threads can share one."""

    def __init__(self, model: Model, lexicon: Lexicon, memory: TranslationMemory | None) -> None:
        self._model, self._lexicon, self._memory = model, lexicon, memory
        self._lattices = LatticeReader(model.recipe, lexicon)
        self._last_glossary: tuple[Mapping[str, str], Glossary] | None = None
        self._idle_grammar_readers: list[SentenceGrammarReader] = []

    def read(self, line: Line, options: InputOptions) -> InputLine:
        """Return the line's positions, with all that its markup says."""
        recipe = self._model.recipe
        glossary = self._glossary_for(options.glossary) if options.glossary else None
        # `lattice.lines` is "all" if the model's config says that every input line is a lattice.
        is_lattice = options.lattices or recipe.lattice.lines == "all" or not isinstance(line, str)
        may_be_lattice = is_lattice or ("(" in str(line) and recipe.detects_lattices())
        if may_be_lattice and not options.is_text:
            parsed, marked = self._lattices.parse(line, is_lattice, options.markup)
            if parsed is not None:
                overlay, warnings = self._overlay_and_warnings(marked, options)
                lattice = self._lattices.prepare(parsed, warnings, glossary, overlay)
                sentences = [lattice.words()]
                return InputLine(sentences, [""], warnings, marked.id, overlay, lattice=lattice)
        assert isinstance(line, str)
        if self._lexicon.pipeline:
            return self._read_raw(line, options, glossary)
        return self._read_tokenised(line, options, glossary)

    def _read_raw(self, line: str, options: InputOptions, glossary: Glossary | None) -> InputLine:
        # The raw text pipeline is slow to import, and a model of tokenised text needs none of it.
        from scfgjit.decoding.input.raw_lines import read_raw

        pipeline = self._lexicon.pipeline
        assert pipeline
        recipe = self._model.recipe if options.markup else None  # None turns markup off
        contents = self._memory.contents() if self._memory and options.uses_tm else None
        learned_words = contents.learned_words if contents else ()
        source, marked = read_raw(pipeline, line, recipe, glossary, learned_words)
        overlay, warnings = self._overlay_and_warnings(marked, options)
        if options.keeps_tokens:
            source = source._replace(positions=[list(itertools.chain(*source.positions))])
        recollection = None
        if contents and overlay is None:  # A line's own grammar takes the place of the memory.
            from scfgjit.decoding.input.recall import Recollection

            text = "".join([text for text, _ in marked.parts])
            hides_own_pairs = options.hides_own_pairs or options.keeps_tokens
            recollection = Recollection(
                contents, pipeline, text, source, hides_own_pairs, options.shows_tm
            )
            source, overlay = recollection.prepare()
        sentences = source.positions
        line_breaks = [""] * len(sentences)
        return InputLine(
            sentences, line_breaks, warnings, marked.id, overlay, source, recollection=recollection
        )

    def _read_tokenised(
        self, line: str, options: InputOptions, glossary: Glossary | None
    ) -> InputLine:
        lexicon = self._lexicon
        # A "line" from the API may hold line breaks. Only its first row can name grammars or an id.
        rows, line_breaks = split_at_line_breaks(line)
        # Unknown words are replaced by guesses only once the overlay is read, which may know them.
        positions, marked = lexicon.read_without_guesses(rows[0], options.markup, glossary)
        overlay, warnings = self._overlay_and_warnings(marked, options)
        sentences = [lexicon.with_guesses(positions, overlay)]
        for row in rows[1:]:
            positions, row_markup = lexicon.read(row, options.markup, glossary)
            sentences.append(positions)
            warnings += row_markup.warnings
        return InputLine(sentences, line_breaks, warnings, marked.id, overlay)

    def _glossary_for(self, entries: Mapping[str, str] | Glossary) -> Glossary:
        """Return the entries as a `Glossary`, reusing the last one if they are the same object."""
        if isinstance(entries, Glossary):
            return entries
        last = self._last_glossary  # read once, since another thread may replace it
        if last is None or last[0] is not entries:
            last = self._last_glossary = entries, self._lexicon.glossary(entries)
        return last[1]

    def _overlay_and_warnings(
        self, marked: MarkedLine, options: InputOptions
    ) -> tuple[Overlay | None, list[str]]:
        """Return the rules of the grammar files that a line names, or None, and its warnings."""
        warnings = list(marked.warnings)
        if not marked.grammars:
            return None, warnings
        if options.folder is None:
            return None, [*warnings, "a line may not name a grammar here; translating without it"]
        try:
            reader = self._idle_grammar_readers.pop()
        except IndexError:
            # This import brings in the rule parser, which a compiled model does not need otherwise.
            from scfgjit.decoding.input.sentence_grammars import SentenceGrammarReader

            reader = SentenceGrammarReader(self._model)
        paths = [os.path.join(options.folder, name) for name in marked.grammars]
        overlay = reader.read(paths, options.encoding, warnings)
        self._idle_grammar_readers.append(reader)
        return overlay, warnings
