"""A corpus that is held as word ids."""

from hypothesis import given
from hypothesis import strategies as st

from scfgjit.text.numbered import NumberedLines, Sentences


@given(st.lists(st.lists(st.text("abß", min_size=1, max_size=2), max_size=4), max_size=6))
def test_a_text_is_spelled_as_it_was_given(sentences):
    held = Sentences.of(iter(sentences))
    assert list(held) == sentences
    assert held.spellings == list(dict.fromkeys(sum(sentences, [])))
    lines = NumberedLines(held.numbers, held.spellings)
    assert list(lines) == [lines[n] for n in range(len(lines))] == list(map(" ".join, sentences))
