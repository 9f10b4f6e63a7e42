"""What the raw-text pipeline learns from a corpus."""

import itertools
import random

from scfgjit.text.raw.learning import learn_text_recipe
from scfgjit.text.raw.pipeline import Pipeline

NOUNS = ["eau", "homme", "ami", "arbre", "heure", "hiver"]


def learned(source, target=None, subwords=None):
    """Return the recipe for a corpus. By default, its target is a copy of its source."""
    return learn_text_recipe(["und", "und"], source, target or source, subwords)


def test_an_apostrophe_is_a_clitics_or_a_letter():
    assert learned([f"voici l'{noun}" for noun in NOUNS]).source.clitics == ["l'"]
    glottal = [f"{a}{b}'{b}{a} ye'" for a, b in itertools.product("ptkmns", "aeiou")]
    spelling = learned(glottal).source
    assert (spelling.clitics, "'" in spelling.word_internal_marks) == ([], True)


def test_names_and_abbreviations():
    lines = ["The iPhone of Dr. Bo is new.", "Ask Dr. Jo for the iPhone.", "Ask NASA etc. for it."]
    spelling = learned(lines, ["x"] * 3).source
    assert set(spelling.cased_words.split()) - {"Bo", "Jo"} == {"iPhone", "Dr", "NASA"}
    assert spelling.abbreviations == ["dr", "etc"]


def test_spaces_are_learned_not_assumed():
    assert learned(["猫が走る。", "犬が寝る。"]).source.is_unspaced
    assert not learned(["猫 が 走る 。", "犬 が 寝る 。"]).source.is_unspaced


def test_subwords_follow_the_corpus():
    rng, parts = random.Random(0), [a + b for a in "ptkmns" for b in "aeiou"]
    long = [" ".join("".join(rng.choices(parts, k=4)) for _ in range(6)) for _ in range(500)]
    short = [" ".join(rng.choices(parts, k=6)) for _ in range(500)]
    recipe = learned(short, long)
    assert (recipe.source.uses_subwords, recipe.target.uses_subwords) == (False, True)
    forms = Pipeline(["und", "und"], recipe).encode_target("patekimo Patekimo")
    assert len(forms) > 2 and forms[-1] == "Patekimo"
    assert not learned(short, long, 0).target.uses_subwords
    assert learned(short, long, 50).source.uses_subwords


def test_only_a_placeholder_on_both_sides_is_a_class():
    pair = Pipeline(["en", "de"], learned(["a"])).encode_pair(
        "two of %s in %d, 1,000 `x y`", "%d hat 2 von %s %z, 1.000 `y z`"
    )
    links = pair.placeholder_links
    assert [pair.source[s] for s, _ in links] == [pair.target[t] for _, t in links]
    assert links == [(2, 4), (4, 0), (6, 6), (7, 7)]
    assert pair.target[2] == "2" and len(pair.target) == 8
