"""The names of `scfgjit.evaluate.generated` that tests/model and tests/search import from here."""

from scfgjit.evaluate.generated import WEIGHTS, sentences, write_model

__all__ = ["WEIGHTS", "sentences", "write_model"]
