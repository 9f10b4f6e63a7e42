"""An app's own files and subtitles: translating them, and training on two of them."""

import json

import javaproperties
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from scfgjit.formats.pairs.apps import language_in_path, match_files
from scfgjit.formats.pairs.gathering import gather_pairs
from tests.formats.test_documents import check, shouting, translated
from tests.helpers import refusal

I18NEXT = '{\r\n\t"a" :"⟨open⟩", "n": [1, "⟨one⟩", {"description": "⟨two⟩"}], "b\\"": null}'
ARB = '{"open": "⟨open⟩",\n "@open": {"description": "a note", "placeholders": {"n": {"type": "int"}}}}'
EXTENSION = '{"a": {"message": "⟨open⟩", "description": "a note"}}'
YAML = """# a comment
menu: &anchor ⟨open it⟩  # why
list: [⟨one⟩, '⟨it''s⟩', "⟨two⟩", 3, true, *anchor]
symbol: :day
literal: |
    ⟨a line⟩
      ⟨another⟩

folded: >-
  ⟨a line⟩

  ⟨another⟩
last: !tagged kept
"""
PROPERTIES = "# a comment\n! another\nkey\\ one = ⟨open⟩\nb:⟨it''s {0}⟩\nempty\nc ⟨it's⟩\n"
ANDROID = """<?xml version="1.0" encoding="utf-8"?>
<resources xmlns:xliff="urn:oasis:names:tc:xliff:document:1.2">
  <!-- é <string name="no">kept</string> -->
  <string name='a' note="a > b">⟨it\\'s ⟩<b>⟨bold⟩</b> <xliff:g id="n">name</xliff:g> &amp;</string>
  <string name="b" translatable="false">kept</string>
  <string name="c">@string/a</string><string name="empty"/>
  <string name="d">
    "⟨ in  quotes⟩"
  </string>
  <string name="e"><![CDATA[⟨a & b⟩]]></string>
  <plurals name="f"><item quantity="one">⟨one⟩</item></plurals>
  <string-array name="g"><item>⟨first⟩</item></string-array>
  <style name="h"><item name="i">kept</item></style>
</resources>
"""
WEBVTT = """WEBVTT - a title

NOTE a comment

STYLE
::cue { color: red }

intro
00:01.000 --> 00:02.000 align:start
<v Ann>⟨hello ⟩<c.loud>⟨there⟩</c> &amp;
<v Bo>⟨yes⟩

00:00:03.000 --> 00:00:04.000
♪⟨ a song ⟩♪
"""


@pytest.mark.parametrize(
    ("name", "marked"),
    [("a.json", I18NEXT), ("a.arb", ARB), ("a.json", EXTENSION), ("a.yml", YAML),
     ("a.properties", PROPERTIES), ("strings.xml", ANDROID), ("a.vtt", WEBVTT)],
)  # fmt: skip
def test_only_the_messages_change(name, marked):
    check(name, marked)


def test_a_file_that_names_its_language_gets_the_new_one(caplog):
    assert translated("a.yml", "en:\n  a: b\n") == "pl:\n  a: B\n"
    assert translated("a.arb", '{"@@locale": "en", "a": "b"}', language="pt-BR") == (
        '{"@@locale": "pt_BR", "a": "B"}'
    )
    assert translated("a.yml", "app:\n  a: b\n") == "app:\n  a: B\n" and not caplog.text
    translated("a.yml", "fr:\n  a: b\n")
    assert "it says that it is in French, not English" in caplog.text


TEXTS = st.lists(
    st.sampled_from([*"a é😀\n\t'\"\\:#-{},[&<@?=%\x85", "no", "1", "]]>"]), min_size=1
)


@given(TEXTS.map("".join))
def test_any_translation_reads_back_as_it_was(text):
    def into(name, document):
        return translated(name, document, lambda segments: [[text] for _ in segments])

    assert json.loads(into("a.json", '{"k": "x"}')) == {"k": text}
    document = "a: x\nb: 'x'\nc: [x]\n"
    assert yaml.safe_load(into("a.yml", document)) == {"a": text, "b": text, "c": [text]}
    assert javaproperties.loads(into("a.properties", "k x\n")) == {"k": text}
    android = into("a.xml", '<resources><string name="a">x</string></resources>')
    assert len(etree.XML(android)[0]) == 0
    seen = []
    translated("a.xml", android, lambda segments: seen.extend(segments) or segments)
    assert seen == [[text]]


def test_a_speakers_lines_stay_apart_and_a_sentence_is_translated_whole():
    seen = []
    cues = ["<i>-a b</i>\n<i>-c</i>", "-I do.\nANN: so", "one long\nsentence"]
    text = "".join(f"1\n00:00:01,000 --> 00:00:02,000\n{cue}\n\n" for cue in cues)
    result = translated("a.srt", text, lambda segments: seen.extend(segments) or shouting(segments))
    assert result == text.upper().replace("I>", "i>")
    texts = [[part for part in segment if isinstance(part, str)] for segment in seen]
    assert texts == [["a b", "c"], ["I do.", "ANN: so"], ["one long sentence"]]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", '{\n"a": 1,}', "a.json:2: this is not valid JSON"),
        ("a.json", "[" * 200 + "]" * 200, "nested more than 100 levels"),
        ("a.yml", "a: b\n c: d\n", "a.yml:2: this is not valid YAML"),
        ("a.yml", "[" * 200, "nested more than 100 levels"),
        ("a.properties", "a=b\nc=\\u12\n", "a.properties:2: \\u must be followed"),
        ("a.xml", "<pom/>", "XML with the root 'pom' is not supported"),
        pytest.param(
            "a.srt", "0:1:00 --> 0:2:00\n" + "a" * 50_001, "a.srt:2: a cue may", id="long"
        ),
        ("a.vtt", "a\n", "must start with WEBVTT"),
        ("a.usfm", "", ".usfm files are not supported"),
        ("a.ts", '<?xml version="1.0"?><TS/>', "this is XML"),
        ("a.txt", '{\n "a": "b"}', "this is JSON"),
        ("a.lang", "# c\nopen = Open\nsave = Save\n", "this is a list of keys and values"),
        ("book", "\\c 1\n\\v 1 In the\n", "this is TeX or USFM"),
    ],
)
def test_a_bad_or_unsupported_file_is_named(name, text, cause):
    assert cause in refusal(translated, name, text)


def pairs_in(folder, files, paths=None, languages=()):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, "utf-8")
    read = gather_pairs([str(folder / path) for path in paths or files], languages)
    return [(*file.languages, *pair) for file in read for pair in zip(file.source, file.target)]


def android(text):
    return f'<resources><string name="a">{text}</string></resources>'


def catalogue(language, text):
    return f'msgid ""\nmsgstr "Language: {language}\\n"\n\nmsgid "open"\nmsgstr "{text}"\n'


@pytest.mark.parametrize(
    ("files", "source_language"),
    [
        ({"es.json": '{"x": "y", "a": "abre"}', "en.json": '{"a": "open"}'}, "en"),
        ({"en/a.yml": "en:\n a: open", "es/a.yml": "es:\n a: abre"}, "en"),
        ({"m_es.properties": "a=abre", "m.properties": "a=open"}, None),
        ({"values/s.xml": android("<b>open</b>"), "values-es/s.xml": android("abre")}, None),
        ({"a.en.vtt": "WEBVTT\n\n0:01.0 --> 0:02.0\nopen", "a.es.vtt": "WEBVTT\n\n0:01.0 --> 0:02.0\nabre"}, "en"),
    ],
)  # fmt: skip
def test_two_files_of_an_app_give_pairs(tmp_path, files, source_language):
    expected = [(source_language, "es", "open", "abre")]
    assert pairs_in(tmp_path, files) == pairs_in(tmp_path, files, ["."]) == expected
    assert pairs_in(tmp_path, files, ["."], ("es", "en"))[0][2:] == ("abre", "open")


def test_a_folder_gives_the_wanted_language_in_one_script(tmp_path, caplog):
    texts = {
        "zh_TW": "開啟",
        "zh_CN": "打开",
        "pt": "abra",
        "pt_BR": "abre",
        "pt_PT": "abri",
        "fr": "",
    }
    files = {f"po/{code}.po": catalogue(code, text) for code, text in texts.items()}
    files |= {"po/broken.tmx": "<tmx><tu>", "README.txt": "no pairs"}

    def targets(language):
        return [pair[3] for pair in pairs_in(tmp_path, files, ["."], ("en", language))]

    assert targets("zh") == targets("zh-CN") == ["打开"] and targets("zh-Hant") == ["開啟"]
    assert targets("pt-BR") == ["abra", "abre"] and len(targets("pt")) == 3
    assert "broken.tmx:1: this is not well-formed XML" in caplog.text
    assert "no file in the folder has pairs of en and fr" in refusal(targets, "fr")
    assert "choose two languages" in refusal(pairs_in, tmp_path, files, ["."])
    named = refusal(pairs_in, tmp_path, files, ["po/zh_TW.po"], ("en", "zh-CN"))
    assert "it has zh_TW, not en and zh-CN" in named


def test_one_file_of_an_app_is_refused_with_advice(tmp_path):
    for name, text in [
        ("m.json", '{\n"a": "b"\n}'),
        ("m.yml", "a: b"),
        ("m.xml", '<?xml version="1.0"?>' + android("a")),
    ]:
        assert "one language" in refusal(pairs_in, tmp_path, {name: text})


@pytest.mark.parametrize(
    ("name", "marked"),
    [
        ("a.json", '{"$schema": "x", "a": {"message": "⟨b⟩", "description": "c"}}'),
        (
            "a.json",
            '{"type": "doc", "a": ["true", "MMM d, yyyy", "⟨add⟩"], "userId": "⟨Your name⟩"}',
        ),
        ("a.xml", android("<![CDATA[\n  ⟨a⟩\n]]>")),
        ("a.json", '{"@mentions": "⟨yours⟩"}'),
        ("a.yml", "- id: hello\n  translation: ⟨hi⟩\n"),
        ("a.yml", "date:\n  order: [year, day]\nid: ⟨a number⟩\n"),
        ("a.yml", "a: >\n  ⟨one⟩\n\n    ⟨code⟩\n  ⟨two⟩\nb: |2\n    ⟨one⟩\n  ⟨two⟩\n"),
        ("a.properties", "a=⟨it''s ⟩'{x'⟨ in {0}⟩\n"),
        (
            "a.xml",
            android("<xliff:g><b>acme</b></xliff:g>⟨ a⟩").replace(
                "<resources", '<resources xmlns:xliff="x"'
            ),
        ),
        ("a.xml", android("<!-- c --> @string/b")),
        ("a.txt", "⟨[music]\nhello\n[applause]\nann: so\nbo: yes⟩"),
    ],
)
def test_what_only_looks_like_text_or_structure(name, marked):
    check(name, marked)


def test_a_key_that_is_not_the_source_language_stays():
    assert translated("a.yml", "id:\n  a: b\n") == "id:\n  a: B\n"
    assert translated("a.yml", "en:\n  a: b\n", language="no") == '"no":\n  a: B\n'


def test_damaged_times_are_not_translated():
    cues = "1\n00:00:01,000 --> 00:00:02,000\na\n\n2\n00:00:03,000 -> 00:00:04,000\nb\n"
    assert "a.srt:5: expected a cue" in refusal(translated, "a.srt", cues)


@pytest.mark.parametrize(
    ("path", "code"),
    [("x/en/how_to.json", "en"), ("x/pt-br.json", "pt-br"), ("x/zh_hans.json.gz", "zh-hans"),
     ("x/app_en_US.arb", "en-US"), ("x/values-b+sr+Latn/s.xml", "sr-Latn"), ("x/y/app.json", None)],
)  # fmt: skip
def test_the_language_in_a_path(path, code):
    assert language_in_path(f"/{path}", ())[0] == code


def test_the_unnamed_file_is_english(tmp_path):
    files = {"m.properties": "a=open", "m_en.properties": "#", "m_es.properties": "a=abre"}
    assert pairs_in(tmp_path, files, ["."]) == [(None, "es", "open", "abre")]
    default, british, spanish = (f"/res/values{code}/s.xml" for code in ("", "-en-rGB", "-es"))
    assert match_files([default, british, spanish], ("en", "es")) == [(default, spanish)]
    assert match_files([default, "/res/values-en/s.xml"], ("en", "es")) == []
