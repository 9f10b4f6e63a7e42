"""Between a line of raw text and the candidates of the search."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

from scfgjit.core.recipe import Recipe
from scfgjit.core.vocabulary import END
from scfgjit.decoding.candidates import Candidate
from scfgjit.text.glossary import Glossary
from scfgjit.text.markup import Marked, read_markup
from scfgjit.text.pipeline import Pipeline
from scfgjit.text.terms import Term, word_borders
from scfgjit.text.writing import Output, Written, needs_links, write


class RawLine:
    def __init__(
        self, pipeline: Pipeline, line: str, recipe: Recipe | None, glossary: Glossary | None
    ) -> None:
        """Markup is read only if there is a recipe."""
        self.marked = read_markup(line, recipe) if recipe else Marked([(line, None)])
        parts = self.marked.parts
        if len(parts) == 1 and line.lstrip()[:4].lower() != "<seg":
            parts = [(line, None)]  # with the white space at its ends
        self._pipeline, self.source = pipeline, pipeline.read(parts, glossary)

    def written(self, candidate: Candidate) -> Written:
        firsts = [span.start for span in self.source.line.sentences]
        outputs: list[list[Output]] = [[] for _ in firsts]
        done = 0
        for piece in candidate.pieces:
            own, spell = outputs[bisect.bisect(firsts, done) - 1], piece.explainer.lexicon.spell
            borders = word_borders(piece.positions, done)
            for word in piece.found.words:
                if word > END:
                    own.append(spell(word))
                elif word < 0:
                    position = piece.positions[~word - 1]
                    width = len(position.target) if isinstance(position, Term) else 1
                    own += [borders[~word], *[None] * width][:width]
            done = borders[-1]
        links = candidate.explanation().alignment if needs_links(self.source) else []
        return write(self._pipeline, self.source, outputs, links)

    def as_text(self, candidates: Sequence[Candidate], distinct: bool) -> list[Candidate]:
        """Different tokens can come to the same text."""
        texts = [own._replace(text=self.written(own).text) for own in candidates]
        first: dict[str, Candidate] = {}
        return [own for own in texts if not distinct or first.setdefault(own.text, own) is own]
