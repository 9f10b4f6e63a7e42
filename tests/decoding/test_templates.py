"""The `%S` code of output templates."""

import pytest

from scfgjit.decoding.output.templates import denormalized


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("well , dr. no is n't here -LRB- yet -rrb- !", "Well, Dr. no isn't here (yet)!"),
        ("¿ qué ? a drum 's half - life", "¿Qué? a drum's half-life"),
        ("", ""),
    ],
)
def test_denormalized(text, printed):
    assert denormalized(text) == printed
