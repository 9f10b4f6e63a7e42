"""Warnings about a corpus whose sides are shifted, swapped or equal."""

import numpy as np

from scfgjit.text.sides import Sides, find_shift

ENGLISH = [f"the {a} is with the {b}" for a in ("dog", "cat", "bird") for b in ("man", "child")]
GERMAN = [f"der {a} ist bei dem {b}" for a in ("hund", "kater", "vogel") for b in ("mann", "kind")]


def test_a_lost_line_is_found_and_a_sorted_text_is_not_accused():
    rng = np.random.default_rng(0)
    source = rng.integers(5, 200, 1000)
    target = (source * rng.uniform(0.9, 1.4, 1000)).astype(int)
    assert find_shift(source, target) is None
    assert find_shift(np.sort(source), target[np.argsort(source)]) is None
    row, offset = find_shift(source[:-1], np.delete(target, 500))
    assert offset == -1 and abs(row - 500) <= 60


def test_swapped_and_equal_sides():
    sides = Sides(GERMAN, ENGLISH)
    assert not [*sides.about_languages(["de", "en"]), *sides.about_part(GERMAN, ENGLISH)]
    assert "German to English, not" in next(sides.about_languages(["en", "de"]))
    assert "swapped" in next(Sides(["猫が走る"], ["ka ko"]).about_languages(["sw", "ja"]))
    assert "100% of its pairs look swapped" in next(sides.about_part(ENGLISH, GERMAN))
    assert "equal sides" in next(sides.about_part(GERMAN, GERMAN[:3] + ENGLISH[3:]))
