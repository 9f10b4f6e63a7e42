import pytest

import scfgjit
from tests.helpers import ROOT
from tests.serving.servers import serving


@pytest.fixture(scope="session")
def server(raw_model, tmp_path_factory):
    """A server with two raw-text models: German to English, and English to German."""
    back = tmp_path_factory.mktemp("back")
    scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", raw=("en", "de"), output=back)
    with serving(raw_model, back) as running:
        yield running


@pytest.fixture(scope="session")
def demo_server():
    """A server with the demo model, which takes tokenised German."""
    with serving() as running:
        yield running


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
