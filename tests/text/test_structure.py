"""What keeps a line's shape: walls, pairs, amounts, accelerators, and the mending of its words."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.recipe import TextRecipe
from scfgjit.text.guesses import Guesser
from scfgjit.text.raw.accelerators import without_accelerators
from scfgjit.text.raw.learning import learn_text_recipe
from scfgjit.text.raw.output.writing import write_raw_text
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.text.raw.splitting import WORD

STYLES = {"": ["«", "»"], "'": ["‹\xa0", "\xa0›"]}
KNOWN = Guesser("open\nsave\nthe\ntable\npreview\nuser\nname\nusername\nshow\nok", False)
PIPELINE = Pipeline(
    ["en", "und"],
    TextRecipe(
        capitalises_by_opening=[False] * 6,
        quote_styles=STYLES,
        target_words="c\ncasa\ncasas\ncompartido\nla\nmanejador",
    ),
    KNOWN,
)


def searched(line):
    """Return what the model sees of a line, with `|` between the parts that are searched alone."""
    return " | ".join(map(" ".join, PIPELINE.read([(line, None)]).positions))


def backwards(line, glossary=None):
    """Translate with a model that reverses each sentence and writes its words in capitals."""
    source = PIPELINE.read([(line, None)], glossary)
    tokens = source.line.tokens
    order = [at for span in source.line.sentences for at in reversed(span)]
    outputs = [
        [tokens[at].text.upper() if tokens[at].kind == WORD else at for at in reversed(span)]
        for span in source.line.sentences
    ]
    return write_raw_text(
        PIPELINE, source, outputs, lambda: list(zip(order, range(len(order))))
    ).text


def written(line, outputs, links=()):
    """Return the text for a line of one sentence, if the search gave these tokens and links."""
    return write_raw_text(PIPELINE, PIPELINE.read([(line, None)]), [outputs], lambda: links).text


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("a b\tc d\t\te", "B A\tD C\t\tE"),
        ("a b   c d", "B A   D C"),
        ("a b  c d", "D C B A"),  # a slip of the finger
        ("a  Xb.", ". XB A"),
        ("a  Xb", "A  XB"),
        ("a b  c d  e f", "B A  D C  F E"),
        ("a b | c d · e f", "B A | D C · F E"),
        ("a b<br>c d\\ne f", "B A<br>D C\\nF E"),
        ("<td>a b</td><td>c d</td>", "<td>B A</td><td>D C</td>"),
        ('<a href="x">a</a> <a>b</a>', '<a href="x">A</a> <a>B</a>'),
        ("  - a b\n  2. Xa b\n(iv) [x] a b", "  - B A\n  2. B XA\n(iv) [x] B A"),
        ("—a b\n✅ a b", "—B A\n✅ B A"),
        ("<i>- a b ♪</i>", "<i>- B A ♪</i>"),
        ("<b>| a</b> b", "<b>| B A</b>"),  # No word may cross the wall that the pair holds.
        ("a {% if x %}b c{% else %}d e{% endif %}.", "A {% if x %}C B{% else %}E D{% endif %}."),
        ("a {n, plural, =0 {b c} other {# d}} e", "A {n, plural, =0 {C B} other {D #}} E"),
        ("{g, select, f {{n, plural, other {a {x}}}} other {b #}}",
         "{g, select, f {{n, plural, other {{x} A}}} other {# B}}"),
        ("{0,choice,0#a b|1<c {0}}", "{0,choice,0#B A|1<{0} C}"),
    ],
)  # fmt: skip
def test_no_word_crosses_a_wall(line, text):
    assert backwards(line) == text


def test_markers_never_reach_the_model():
    assert searched("- a. - b\n10) c\t• d") == "a . | b | c | d"
    assert searched("the dogs' 5\" a") == "the dogs ￭' ⟦number⟧ ￭\" a"  # These are no quotes.
    assert searched("a.”’”") == "a ." and searched('a (") b') == 'a ( "￭ ) b'
    assert searched("{n, plural, one {a''{x}} other {b's}}").endswith("| b's")
    assert searched("-5 a") == "⟦number⟧ a" and searched("a - b") == "a - b"


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ('a "b c" d', "D «C B» A"),
        ("a „b“ »c« « d »", "«D» «C» «B» A"),
        ("a “b 'c' d”", "«D ‹\xa0C\xa0› B» A"),
        ("a “b c", "«C B A"),
        ("a b”", "B» A"),
        ('a x="b"', '"B"=X A'),
        ("a {{em}}b{{/em}} [url=x]c[/url]", "[url=x]C[/url] {{em}}B{{/em}} A"),
        ("a [X2X]b[X9X] c", "C [X2X]B[X9X] A"),
        ("a \u2068{name}\u2069 b\u200f c", "C B\u200f \u2068{name}\u2069 A"),
        ("a <b>file</b>s", "<b>FILES</b> A"),
        ("a H<sub>2</sub>O word<sup>1</sup>", "<sup>1</sup> WORD H<sub>2</sub>O A"),
    ],
)
def test_a_pair_moves_with_its_words(line, text):
    assert backwards(line) == text


BITS = [
    *"ab1 \t\n\"“”«»'()[]{}|-.*♪\u200e\u2068\u2069",
    "<b>",
    "</b>",
    "<br>",
    "{n,plural,one{",
    "}}",
]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(BITS), max_size=14).map("".join))
def test_any_line_keeps_all_its_marks(line):
    def marks(text):
        return sorted(
            re.sub("[“”«»]", '"', re.sub("[‹›]", "'", re.sub("[ \xa0]", "", text.lower())))
        )

    assert marks(backwards(line)) == marks(line)


def test_the_style_of_quoting_is_learned():
    sources = ['say "a"', 'say "b"', "say 'c'", "say 'd'"]
    targets = ["dit «\xa0a\xa0»", "dit «\xa0b\xa0»", "dit “c”", "dit “d”"]
    styles = learn_text_recipe(["en", "fr"], sources, targets, 0).quote_styles
    assert styles == {"": ["«\xa0", "\xa0»"], '"': ["«\xa0", "\xa0»"], "'": ["“", "”"]}


def test_an_older_model_gets_its_quotes_as_tokens():
    older = Pipeline(["en", "und"], TextRecipe(capitalises_by_opening=[False] * 6))
    assert older.read([('a "b"', None)]).positions == [["a", '"￭', "b", '￭"']]


def test_a_term_stays_inside_its_cell_and_brings_its_own_quotes():
    glossary = PIPELINE.glossary({"a b": "x", '"c"': "“y”", "kg": "кг"})
    source = PIPELINE.read([('a\tb "c" 5 kg', None)], glossary)
    assert [text for _, text in source.terms.values()] == ["“y”", "кг"]
    assert source.line.tag_pairs == []


@pytest.mark.parametrize(
    "amount",
    ["US$ 75", "A$40", "-5 °C", "2001–2004", "40%", "3 kg", "1,5 €", "4.2.0-beta", "±0.5mm", "4K",
     "github.com/open/file", "localhost:5000", "Ctrl+O", "%[1]s", "%<name>s", "%#@items@", ":name",
     ":white_check_mark:", "$t(menu.open)", "@:menu.open", "@string/app", "{ $name }", "<%= a %>",
     "%Y-%m-%d", ".war", "www2.my-town.de", "0x%08x", "Q&A", "3.2(a)", "1990s", "${a ? b : c}"],
)  # fmt: skip
def test_what_must_survive_is_one_token(amount):
    assert backwards(f"a {amount} b") == f"B {amount} A"


def test_arguments_without_a_number_keep_their_order():
    assert backwards("%d a %s") == "%d A %s" and backwards("{} a {:>2}") == "{} A {:>2}"
    assert backwards("%1$d a %2$s") == "%2$s A %1$d"


@pytest.mark.parametrize(
    ("line", "outputs", "text"),
    [
        ("Maria a", [0, "￭s", "la"], "Maria la"),
        ("40 a", ["⟦number⟧", "￭s", "la"], "40 la"),
        ("21st a", ["⟦number⟧", "￭º"], "21º"),
        ("a b", ["￭s", "la", "￭,", "￭s", "ca", "￭sa"], "la, casa"),
        ("a 🔍", ["la", "￭⟦emoji⟧"], "la 🔍"),
        ("a", ["ca"], "casa"),
        ("x.y, a", [0, "￭.", 2, "￭,", "la"], "x.y, la"),
        ("x?", [0, "⍽?"], "x\xa0?"),
        ("a", ["*￭", "casa", "￭*"], "casa"),
        ("%B %d, %Y", ["⟦verbatim⟧", "la", "⟦verbatim⟧"], "%B %d, %Y"),
        ("a", ["com", "￭parti"], "compartido"),
        ("a", ["ma", "￭nej"], "manej"),  # Several subwords may be a word that the corpus lacks.
    ],
)
def test_words_come_out_whole(line, outputs, text):
    assert written(line, outputs) == text


@pytest.mark.parametrize(
    ("outputs", "links", "text"),
    [
        (["la", "casa"], [(0, 0), (2, 1)], "la (casa)"),
        (["casa", "￭)", "la"], [(2, 0), (3, 1), (0, 2)], "(casa) la"),
        (["￭)", "casa", "(￭", "la"], [(3, 0), (2, 1), (1, 2), (0, 3)], "(casa) la"),
        (["(￭", "la", "￭)", "(￭", "casa", "￭)"], [], "(la) (casa)"),
    ],
)
def test_brackets_come_out_paired(outputs, links, text):
    assert written("a (b)", outputs, links) == text
    assert written("a", ["la", "{￭", "casa", "￭}", "￭)"]) == "la casa"


@pytest.mark.parametrize(
    ("line", "seen", "outputs", "text"),
    [
        ("_Open", "Open", ["la", "oca"], "la _oca"),
        ("Sa_ve", "Sa\u2063ve", ["la", "llave"], "la lla_ve"),
        ("Show the &table", "Show the table", ["la", "casa"], "&la casa"),
        ("~Open...", "Open ￭...", ["開く", "￭..."], "開く(~O)..."),
        ("開く(_O)", "開く", ["la", "oca"], "la _oca"),
        ("Zo_rp", "Zo\u2063rp", [0], "Zo_rp"),
        ("user_name", "⟦verbatim⟧", [0], "user_name"),
        ("R&D", "⟦verbatim⟧", [0], "R&D"),
    ],
)
def test_an_accelerator_is_taken_out_and_put_back_once(line, seen, outputs, text):
    assert (searched(line), written(line, outputs)) == (seen, text)


def test_training_pairs_lose_their_accelerators_but_not_their_identifiers():
    assert without_accelerators("Pre_view:", "_Vista previa:") == ("Preview:", "Vista previa:")
    assert without_accelerators("&Open", "開く(&O)") == ("Open", "開く")
    assert without_accelerators("_OK", "_OK") == ("OK", "OK")
    for pair in [("no user_name", "sin user_name"), ("R&D", "I+D")]:
        assert without_accelerators(*pair) == pair


def test_the_words_for_completing_are_the_recurring_ones_and_their_starts():
    targets = ["casas casas casa cosa", "perro perro perros"]
    assert (
        learn_text_recipe(["en", "es"], ["a", "b"], targets, 5).target_words == "casa\ncasas\nperro"
    )
