"""Writing a translation of raw text: where its tags and placeholders come out."""

import re

from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.recipe import TextRecipe
from scfgjit.text.raw.output.writing import write_raw_text
from scfgjit.text.raw.pipeline import Pipeline

PIPELINE = Pipeline(["und", "und"], TextRecipe(capitalises_by_opening=[False] * 6))
TREES = st.recursive(st.just(None), lambda inner: st.lists(inner, min_size=1, max_size=4))


def marked_up(tree, names):
    """Spell a tree as tags with distinct names. None is the word `w`, and a list is an element."""
    if tree is None:
        return "w"
    name = f"t{next(names)}"
    return f"<{name}>{' '.join(marked_up(child, names) for child in tree)}</{name}>"


def written(line, words, links):
    """Return the text for a one-sentence line, if the search gave these tokens and links."""
    return write_raw_text(PIPELINE, PIPELINE.read([(line, None)]), [words], lambda: links).text


@settings(max_examples=500)
@given(st.lists(TREES, min_size=1, max_size=4), st.data())
def test_tags_nest_as_they_did_under_any_alignment(trees, data):
    names = iter(range(1000))
    line = " ".join(marked_up(tree, names) for tree in trees)
    words = data.draw(st.lists(st.sampled_from(["x", "￭y", "￭,"]), max_size=8))
    link = st.tuples(st.integers(0, line.count("w") - 1), st.integers(0, max(len(words) - 1, 0)))
    text = written(line, words, data.draw(st.lists(link, max_size=10)) if words else [])

    def parents(text):
        parent_of, stack = {}, [None]
        for closes, name in re.findall(r"<(/?)(t\d+)>", text):
            if closes:
                assert stack.pop() == name
            else:
                assert name not in parent_of
                parent_of[name] = stack[-1]
                stack.append(name)
        assert stack == [None]
        return parent_of

    assert parents(text) == parents(line)
    assert re.sub("<.*?>", "", text) == written("w", words, [])


def test_tags_follow_their_words():
    links = [(0, 0), (1, 3), (2, 1), (2, 2)]
    text = written("a <b>red</b> <i>house</i>", ["une", "mai", "￭son", "rouge"], links)
    assert text == "une <i>maison</i> <b>rouge</b>"


def test_a_pair_with_no_words_left_stays_outside_its_siblings():
    links = [(0, 1), (4, 0), (4, 2), (4, 3), (4, 4)]
    text = written("<a>v</a> w <b>x</b> y <c>z</c>", list("12345"), links)
    assert text == "1 <a>2</a> <b></b><c>3 4 5</c>"
    text = written("<a>v</a> <b>x</b> <c>z</c>", list("123"), [(2, 0), (2, 2)])
    assert text == "<a></a><b></b><c>1 2 3</c>"


def test_a_placeholder_comes_out_once_whatever_the_rules_did():
    assert written("a {x} b {y}", ["⟦verbatim⟧", "x"], [(3, 0)]) == "{y} x {x}"
    assert written("a %s", ["⟦verbatim⟧", "x", "⟦verbatim⟧"], []) == "%s x"
