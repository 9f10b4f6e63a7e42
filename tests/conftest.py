"""The options and fixtures that all tests share."""

import itertools
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import scfgjit
from tests.small_buffers import start_small

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--small-buffers", action="store_true", help="start each buffer at its smallest"
    )


@pytest.fixture(autouse=True, scope="session")
def small_buffers(request):
    """With `--small-buffers`, make every kernel run out of room and be run again."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--small-buffers"):
            start_small(patch)
        yield


@pytest.fixture
def write(tmp_path):
    """A function that writes text or bytes to a file, by default a new one, and gives its path."""
    numbers = itertools.count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """A function like `scfgjit.load` that takes the text of the grammar and of the LMs."""

    def load(grammar, lm=None, weights=None, **options):
        lms = [write(text) for text in ([lm] if isinstance(lm, str) else lm or [])]
        return scfgjit.load(grammar=write(grammar), lm=lms, weights=weights or {}, **options)

    return load


@pytest.fixture(scope="session")
def demo():
    """A decoder for the demo model."""
    return scfgjit.load()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Make captured output encodable: xdist cannot send file names that are not UTF-8."""
    report = yield
    report.sections = [(n, text.encode(errors="replace").decode()) for n, text in report.sections]
    return report


@pytest.fixture(scope="session")
def raw_model(tmp_path_factory):
    """The folder of a model of raw text."""
    folder = tmp_path_factory.mktemp("raw")
    scfgjit.train(pairs=Path(__file__).parent.parent / "data/corpus/pairs.tsv", output=folder)
    return folder


@pytest.fixture(scope="session")
def raw(raw_model):
    """A decoder for the model of raw text."""
    return scfgjit.load(raw_model)


@pytest.fixture
def pupil(raw_model, tmp_path):
    """The folder of a copy of the model of raw text, which a test may teach."""
    folder = tmp_path / "pupil"
    folder.mkdir()
    shutil.copy(raw_model / "model.scfgjit", folder)
    return folder
