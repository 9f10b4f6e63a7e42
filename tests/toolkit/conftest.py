import pytest

import scfgjit
from tests.helpers import ROOT

CORPUS = ROOT / "data" / "corpus"


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """An untuned model of the tokenised corpus."""
    path = tmp_path_factory.mktemp("untuned")
    scfgjit.train(CORPUS / "train.de", CORPUS / "train.en", path)
    return path


@pytest.fixture(scope="session")
def dev():
    return [(CORPUS / f"dev.{side}").read_text("utf-8").splitlines() for side in ("de", "en")]
