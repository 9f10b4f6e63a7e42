"""Guesses for OOV words: near spellings and the parts of compounds."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.text.guesses import Guess, Guesser, has_compounds
from scfgjit.text.terms import source_words, word_borders

WORDS = "\n".join(["hund", "haus", "arbeit", "zimmer", "canción", "grünen", "grüner", "tür", "an"])


@pytest.mark.parametrize(
    ("word", "known"),
    [
        ("hunde", ["hund"]),
        ("cancion", ["canción"]),
        ("canciones", ["canción"]),
        ("grünem", ["grünen"]),
        ("haustür", ["haus", "tür"]),
        ("arbeitszimmer", ["arbeit", "zimmer"]),
        ("hunde-zimmern", ["hund", "zimmer"]),
        ("hausan", ["haus"]),
        ("türe", ["tür"]),
        ("hund2", None),
        ("haus" * 4, None),
        ("katze", None),
    ],
)
def test_guesses(word, known):
    parts = Guesser(WORDS, has_compounds=True).guess(word)
    assert (parts and [part for _, part in parts]) == known


def test_a_language_without_compounds_gets_no_splits():
    assert Guesser(WORDS, has_compounds=False).guess("arbeitszimmer") is None
    stems = [a + b + "en" for a in "bcdf" for b in "aeiou"]
    assert has_compounds([*stems, *(a + b for a, b in zip(stems, stems[::-1]))])
    assert not has_compounds([*stems, *(stem + "ista" for stem in stems)])


@given(st.lists(st.sampled_from([*WORDS.split(), "s", "e", "-", "x"]), min_size=1, max_size=4))
def test_the_parts_of_a_guess_spell_its_word_and_count_as_one(bits):
    if parts := Guesser(WORDS, has_compounds=True).guess(word := "".join(bits)):
        positions = ["a", *Guess.for_parts(word, parts), "b"]
        assert source_words(positions) == ["a", word, "b"] and word_borders(positions)[-1] == 3
