"""The peers' own models against the peers' own output."""

import pytest

from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.loading import search_settings
from tests.helpers import SHARED, check_translation, needs_shared, shared_model

WIDE = 30_000
MODELS = ["hiero-de-en", "ghkm-de-en", "hiero-fr-en", "cdec-de-en", "joshua-hiero", "joshua-samt"]


@pytest.mark.long
@needs_shared
@pytest.mark.parametrize("name", MODELS)
def test_scores_agree_with_the_peer(name):
    folder = SHARED / "models" / name
    lines = next(folder.glob("input.*")).read_text("utf-8").split("\n")
    references = (folder / "reference.tsv").read_text("utf-8").splitlines()
    decoder = Decoder(shared_model(name), search_settings(WIDE))
    wider = Decoder(shared_model(name), search_settings(10 * WIDE))
    translations = decoder.translate_all(lines[: len(references)], threads=2)
    same_score = worse = 0
    for line, best, reference in zip(lines, translations, references):
        check_translation(decoder, line, best)
        score, text = reference.split("\t")
        rounding = 6e-4 + 1e-5 * abs(best.score)
        worse += best.score < float(score) - rounding
        if best.text == text.strip():
            assert best.score > float(score) - rounding
            if best.score < float(score) + rounding:
                same_score += 1
            else:  # the peer's search must have found a worse derivation of our text
                others = (t.score for t in wider.nbest(line, 20_000) if t.text == best.text)
                assert min(abs(other - float(score)) for other in others) < rounding
    assert worse == 0
    assert same_score >= 0.7 * len(references)
