import pytest

from scfgjit.decoding.forced.coverage import with_coverage_rules
from scfgjit.decoding.forced.forced import force_all
from scfgjit.decoding.forced.pairs import encode_pairs
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from tests.helpers import model_of, settings_of


@pytest.fixture
def force():
    """A function that force-decodes pairs of lines with a decoder's model."""

    def force(decoder, pairs, coverage=None, **parsing):
        model, encoded = encode_pairs(model_of(decoder), *zip(*pairs))
        words = encoded.source_words, encoded.target.values
        model = with_coverage_rules(model, coverage or Coverage(), *words)
        chain = settings_of(decoder).max_unary_chain
        return list(force_all(model, encoded, ParseLimits(max_unary_chain=chain, **parsing), 1))

    return force
