import pytest

from scfgjit.decoding.forced.coverage import covered
from scfgjit.decoding.forced.forced import force_all
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.search.bilingual.settings import Coverage, Parsing


@pytest.fixture
def force():
    """Parses pairs of lines with a decoder's model."""

    def force(decoder, pairs, coverage=None, **parsing):
        encoded = encode_pairs(decoder._model, *zip(*pairs))
        words = encoded.source_words, encoded.target.values
        model = covered(decoder._model, coverage or Coverage(), *words)
        chain = decoder._settings.max_unary_chain
        return list(force_all(model, encoded, Parsing(max_unary_chain=chain, **parsing), 1))

    return force
