"""How sure each word of a translation is, by the list that it was chosen from."""

from __future__ import annotations

import numpy as np

from scfgjit.core.vocabulary import END
from scfgjit.decoding.candidates import Candidate, Piece
from scfgjit.decoding.explain.token_spans import token_spans
from scfgjit.formats.io.files import TOKEN


def _of_tokens(piece: Piece) -> list[float]:
    """For a token's n-th use, the probability of the translations that have it n times or more."""
    assert piece.rivals
    own = np.array([word for word in piece.sentence.as_written(piece.found.words) if word > END])
    texts, chances = piece.rivals
    kinds, kind_of = np.unique(own, return_inverse=True)
    is_shared = np.isin(texts.values, kinds)
    cells = texts.row_numbers()[is_shared] * len(kinds) + kinds.searchsorted(
        texts.values[is_shared]
    )
    counts = np.bincount(cells, minlength=len(texts) * len(kinds))
    counts = counts.reshape(len(texts), len(kinds))[:, kind_of]
    uses = np.tril(own[:, None] == own).sum(axis=1)
    return list(((counts >= uses) * chances[:, None]).sum(axis=0).clip(0, 1).tolist())


def with_confidences(candidate: Candidate) -> Candidate:
    """A word is as sure as the weakest of its tokens, its punctuation aside."""
    text, values = candidate.text, [own for piece in candidate.pieces for own in _of_tokens(piece)]
    if candidate.pieces[0].explainer.model.recipe.raw_target:
        least = np.ones((2, len(text)))  # per character: of any token, and of one with letters
        for (start, end), value in zip(token_spans(candidate), values):
            least[: 1 + any(map(str.isalnum, text[start:end])), start:end] = value
        words = TOKEN.finditer(text)
        values = [least[int(any(map(str.isalnum, w[0]))), slice(*w.span())].min() for w in words]
    return candidate._replace(confidences=[round(float(value), 4) for value in values])
