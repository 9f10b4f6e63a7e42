"""The tokeniser for raw text, with its joiners and its sentence splitter."""

import gzip
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scfgjit.core.recipe import Spelling, TextRecipe
from scfgjit.text.raw import splitting
from scfgjit.text.raw.joiners import join_forms
from scfgjit.text.raw.language import Language
from scfgjit.text.raw.learning import learn_text_recipe
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.text.raw.splitting import Splitter, join, spans_of
from scfgjit.text.raw.subwords import learn_pieces
from tests.helpers import SHARED, needs_shared

BITS = [
    *" \t\n\xa0\u202f\u200b\u200d\u200e\xad\ufeff\x1c.,'’\"`<>/{}%$&;:-_(){}+@#\\=", "<b>", "</b>",
    "<i>", "</i>", "``", "%s", "http://", "www.", "a", "Hund", "l", "12", "e\u0301", "猫",
    "が", "。", "น้ำ", "👩\u200d🚀", "🇳🇴", "İ", "ß", "￭", "⟦1⟧", "▁",
]  # fmt: skip
TEXT = st.text() | st.lists(st.sampled_from(BITS), max_size=25).map("".join)
PIECES = learn_pieces({"▁hund": 9, "▁hunde": 5, "▁und": 7, "猫が": 6, "น้ำ": 3, "▁iss": 2}, 8)
SPELLINGS = [
    Spelling(),
    Spelling(word_internal_marks="'+", clitics=["l'"], is_unspaced=True),
    Spelling(clitics=["'a"], is_unspaced=True, uses_subwords=True, subword_scores=PIECES),
]
LANGUAGES = [Language("und", spelling) for spelling in SPELLINGS]


def texts(line, **spelling):
    """Return the texts of a line's tokens, under a `Spelling` with these fields."""
    return [token.text for token in Splitter(Spelling(**spelling)).split(line)]


@settings(max_examples=1000)
@given(TEXT, st.sampled_from(LANGUAGES))
def test_joining_undoes_splitting(text, language):
    tokens = language.splitter.split(text)
    assert join(tokens) == text
    assert [text[a:b] for a, b in spans_of(tokens)] == [token.text for token in tokens]
    assert all(token.text for token in tokens[:-1])
    line = language.read(text)
    assert join(language.split_into_subwords(line.tokens)) + line.tail == text
    assert list(itertools.chain(*line.sentences)) == list(range(len(line.tokens)))


@settings(max_examples=1000)
@given(
    TEXT | st.lists(st.sampled_from([*".:*()'’\"+ ", "www", "a", "Bc", "é"])).map("".join),
    st.sampled_from(LANGUAGES),
)
def test_the_quick_ways_split_as_the_full_search_does(text, language):
    def split_with_full_pattern(self, skipped, chunk_text):
        return self._split_chunk(skipped + chunk_text)

    splitter = Splitter(language.spelling)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_may_be_verbatim", lambda chunk: True)
        patch.setattr(Splitter, "_split_chunk_fast", split_with_full_pattern)
        slow = Splitter(language.spelling).split(text)
    assert splitter.split(text) == slow


@pytest.mark.long
@needs_shared
@pytest.mark.parametrize("name", ["americas/oto/train.oto.gz", "americas/bzd/train.bzd.gz"])
def test_real_text_comes_back(name):
    lines = gzip.decompress((SHARED / "corpora" / name).read_bytes()).decode().split("\n")
    language = Language("und", learn_text_recipe(["und", "und"], lines, lines, None).target)
    for line in lines:
        read = language.read(line)
        assert join(language.split_into_subwords(read.tokens)) + read.tail == line


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*" .,'\"()-+:«»", "a", "hund", "l", "猫", "が", "。"]), max_size=12),
    st.sampled_from(SPELLINGS),
)
def test_a_models_tokens_say_where_the_spaces_are(parts, spelling):
    text = " ".join("".join(parts).split())
    pipeline = Pipeline(["und", "und"], TextRecipe(target=spelling))
    forms = pipeline.encode_target(text)
    has_marker = pipeline.target.read(text).walls
    if not has_marker and not any("⟦" in form for form in forms):
        assert join_forms(forms, spelling.is_unspaced) == text


@pytest.mark.parametrize(
    "placeholder",
    [
        "%s", "%1$s", "%(name)d", "%-10.3lf", "%%", "%<PRIu64>", "%PRODUCTNAME", "%1", "{name}",
        "{}", "{0:>5}", "{{ user name }}", "${HOME}", "$PATH", "$1", "www.example.org", "/etc/file",
        "https://a.org/x_(y)?q=1&r=2#z", "jo.bo+x@example.org", "~/.bashrc", "../a/b.c", "utf8",
        "src/main.py", r"C:\Users\jo", "MERGE_MSG", "__init__", "os.path", "getValue", "open()",
        "--dry-run", "`a b`", "``a ` b``", ":func:`open`", "`text <http://a.b>`_", "&amp;",
        "<code>a b</code>",
        "@jo", "#tag", "👍🏽", "❤️", "👩‍🚀", "🇳🇴", "1️⃣", "12:30", "1,234.5", "2024-01-02", "\x1b[1m",
    ],
)  # fmt: skip
@pytest.mark.parametrize("frame", ["see {} now", "see ({}).", "{}, too", "見て{}、と"])
def test_what_must_not_be_translated_is_one_placeholder(placeholder, frame):
    tokens = Splitter(Spelling()).split(frame.replace("{}", placeholder))
    assert [token.text for token in tokens if token.kind in splitting.PLACEHOLDERS] == [placeholder]


@pytest.mark.parametrize(
    "text", ["and/or", "e.g. this", "50% of it", "-Hola, dijo", "`this' and `that'", "a < b > c"]
)
def test_ordinary_text_has_none_but_numbers(text):
    kinds = {token.kind for token in Splitter(Spelling()).split(text)}
    assert kinds <= {splitting.WORD, splitting.MARK, splitting.NUMBER}


def test_words_stay_whole_in_any_script():
    words = ["fẹ́ràn", "می\u200cخواهم", "Ha'u", "п’ять", "col·legi", "हिन्दी", "Kat\xadze"]
    assert texts(" ".join(words)) == words
    assert texts("h+k+ +ki ye'", word_internal_marks="+'") == ["h+k+", "+ki", "ye'"]
    assert texts("L’eau John's", clitics=["l'", "'s"]) == ["L’", "eau", "John", "'s"]


@pytest.mark.parametrize(
    "unit", ["a.", "<a ", "`", "{", "%(", "a@", "/a", "a_", "<b>", "a'", "(", "a-"]
)
def test_a_hostile_line_is_split_in_linear_time(unit):
    """Each would take hours if any pattern were quadratic."""
    line = Language("und", Spelling()).read(unit * 20_000)
    assert join(line.tokens) + line.tail == unit * 20_000


@pytest.mark.parametrize(
    "marked",
    [
        "It runs.| It sleeps!| Does it?", "it sleeps.| it runs.", 'He said (stop.)| She left.',
        "Ask Dr. Jo or J. Bo, e.g. today.", "1. Open it.", "See 3.5 or a.txt now.", "Well... yes.",
        "approx. five", "猫が走る。|犬が寝る。", "「走る。」と言った。", "a|\nb", "यह है।| वह है।",
    ],
)  # fmt: skip
def test_sentences(marked):
    line = Language("en", Spelling(abbreviations=["approx"])).read(marked.replace("|", ""))
    assert "|".join(join(line.sentence(span)) for span in line.sentences) == marked
