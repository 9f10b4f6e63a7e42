import shutil
import subprocess

import polib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from markdown_it import MarkdownIt

from scfgjit.formats.documents.kinds import DocumentOptions, translate_document
from scfgjit.formats.documents.long_segments import MAX_LENGTH, cut_long_segment
from scfgjit.formats.documents.segments import ALONE, CLOSES, OPENS, Tag, join_segment, pair_tags
from tests.helpers import refusal

HOSTILE = '<script>"x" & *y* [z](u) `v` | 5%d {w} \\ ]]> -->'


def shouting(segments):
    """A translator that turns the text to upper case."""
    return [
        [part.upper() if isinstance(part, str) else part for part in segment]
        for segment in segments
    ]


def hostile(segments):
    """A translator that adds signs of every format's markup to each run of text."""
    return [
        [part + HOSTILE if isinstance(part, str) else part for part in segment]
        for segment in segments
    ]


def translated(name, text, translate=shouting, language="pl"):
    return translate_document(
        name, text.encode(), translate, DocumentOptions("en", language)
    ).decode()


def check(name, marked):
    """Check that exactly what stands between ⟨ and ⟩ is translated, and that all else stays."""
    parts = marked.replace("⟩", "⟨").split("⟨")
    wanted = "".join(part.upper() if at % 2 else part for at, part in enumerate(parts))
    assert translated(name, "".join(parts)) == wanted
    assert translated(name, "".join(parts), list) == "".join(parts)


HTML = """<!DOCTYPE html>
<html><head><title>⟨a title⟩</title><meta name=description content="⟨about⟩">
<style>p > a { color: red }</style><script>if (a < b) say("<p>no</p>")</script></head>
<body CLASS=x><!-- a note --><![odd]>
<p>⟨some ⟩<a href="/a?b=1&amp;c">⟨linked ⟩<b>⟨text⟩</b></a> &amp; <code>a &lt; b</code>⟨ here⟩<br>⟨next⟩
<img src=a.png alt="⟨a cat⟩"> <span translate=no>kept <span>all</span> of it</span>
<ul><li>⟨one⟩<li><i>⟨never closed⟩</ul><pre>as it
  is</pre><p>&nbsp;&#49;</p></body></html>
"""
MARKDOWN = """---
title: kept
---
# ⟨a heading⟩ {#id}

⟨some⟩ *⟨light⟩* ⟨and⟩ __⟨strong⟩ `code`__ ⟨in a⟩ [⟨link⟩](http://a.b/c_d "t") ⟨or⟩ [⟨one⟩][ref],
⟨an⟩ ![image](a.png) <http://x.y> <kbd>key</kbd> ~~⟨gone⟩~~ \\* &copy;.

> - [x] ⟨an item⟩  
>   ⟨and more⟩

```python
print("code")
```

    indented code

| ⟨a⟩ | ⟨b⟩ |
|---|---|
| ⟨a⟩ `x\\|y` | ⟨a⟩ |

<div><p>⟨in html⟩</p></div>

[ref]: http://r.s
"""  # noqa: W291


def test_only_the_text_changes():
    check("a.html", HTML.replace("⟨next⟩\n", "⟨next⟩ "))
    check("a.md", MARKDOWN.replace("[ref],\n", "[ref], "))
    check("a.txt", "\ufeff  ⟨one line.⟩\r\n\r\n\t⟨and another⟩ \r\n")
    check("a.srt", "1\r\n00:00:01,000 --> 00:00:02,000 x1:5\r\n{\\an8}<i>⟨hello⟩</i>\r\n\r\n"
          "2\r\n00:00:03,000 --> 00:00:04,000\r\n- ⟨yes.⟩\r\n- ⟨no.⟩\r\n")  # fmt: skip


def test_a_wrapped_paragraph_is_translated_whole_and_wrapped_again():
    seen = []
    text = "this paragraph was wrapped by an editor at\nabout forty characters, so that its lines\nend anywhere.\n"
    for name, prefix in (("a.txt", ""), ("a.md", "> ")):
        document = "".join(prefix + line for line in text.splitlines(True))
        result = translated(
            name, document, lambda segments: seen.extend(segments) or shouting(segments)
        )
        assert seen.pop() == [" ".join(text.split())]
        assert result.replace("> ", "").split() == text.upper().split()
        assert result.count("\n") == 3 == result.count(prefix or "\n")


def test_a_reference_link_keeps_its_label():
    assert translated("a.md", "see [it].\n\n[it]: /u\n") == "SEE [IT][it].\n\n[it]: /u\n"


def test_a_translation_stays_text():
    page = etree.HTML(translated("a.html", '<p title="t">a <b>b</b></p>', hostile))
    assert [element.tag for element in page.iter()] == ["html", "body", "p", "b"]
    assert (page.find(".//b").text, page.find(".//p").get("title")) == (
        "b" + HOSTILE,
        "t" + HOSTILE,
    )
    parser = MarkdownIt("commonmark").enable("table")
    page = etree.HTML(parser.render(translated("a.md", "a\n\n|b|\n|-|\n", hostile)))
    assert (page.find(".//p").text, page.find(".//th").text) == ("a" + HOSTILE, "b" + HOSTILE)
    assert translated("a.md", "a", lambda _: [["1. # b"]]) == "1\\. # b"


@given(st.lists(st.sampled_from([*"*_`[]()<>!#|-\\&; \n\t", "a", "\n\n", "<p>", "</b>", "<!--"])))
def test_any_markup_survives_a_translator_that_changes_nothing(parts):
    for name in ("a.md", "a.html", "a.txt"):
        assert translated(name, "".join(parts), list) == "".join(parts)
        assert translated(name, "".join(parts)).count("\n") <= "".join(parts).count("\n")


PO = r"""# A comment.
msgid ""
msgstr ""
"Project-Id-Version: a 1\n"
"Plural-Forms: nplurals=INTEGER; plural=EXPRESSION;\n"
"Content-Type: text/plain; charset=CHARSET\n"

#: a.c:1
msgid "done"
msgstr ""
"gotowe, "
"tak"

#, c-format
#| msgid "old"
msgid "%s has %d of 100%%\n"
msgstr ""

#, python-format
msgctxt "menu"
msgid "%s has %d"
msgstr ""

#, python-brace-format
msgid "one {name}"
msgid_plural "many {name}"
msgstr[0] ""
msgstr[1] ""

#~ msgid "gone"
#~ msgstr ""
"""


def test_a_catalogue_gets_fuzzy_entries_that_its_program_can_use(tmp_path):
    def turned(segments):
        return [segment[::-1] for segment in hostile(segments)]

    text = translated("a.po", PO, turned)
    assert 'msgid "done"\nmsgstr ""\n"gotowe, "\n"tak"\n' in text
    catalogue = polib.pofile(text)
    _, in_c, in_python, plural, _ = catalogue
    assert [entry.fuzzy for entry in catalogue] == [False, True, True, True, False]
    assert in_c.msgstr.index("%2$d") < in_c.msgstr.index("%1$s") and in_c.msgstr.endswith("\n")
    assert in_python.msgstr % ("a", 1) == f"a has {HOSTILE}1"
    assert [form.format(name="") for form in plural.msgstr_plural.values()] == [
        f"{word} {HOSTILE}" for word in ("one", "many", "many")
    ]
    assert catalogue.metadata["Language"] == "pl" and translated("a.po", text) == text
    if shutil.which("msgfmt"):
        check = ["msgfmt", "--check", "--use-fuzzy", "-o", tmp_path / "a.mo", "-"]
        assert subprocess.run(check, input=text.encode(), capture_output=True).returncode == 0


def test_each_translation_lands_in_its_entry_and_other_lines_stay():
    header = 'msgid ""\nmsgstr "Language: pl\\nContent-Type: text/plain; charset=UTF-8\\n"\n'
    entries = [  # Each is given before and after its translation.
        ('msgid "a"\nmsgstr ""\n', '#, fuzzy\nmsgid "a"\nmsgstr "A"\n'),
        (header, header),
        ('#~ msgid "b"\n#~ msgstr ""\n\n', '#~ msgid "b"\n#~ msgstr ""\n\n'),
        ('msgid "c"\n\n"\u2028c"\n  msgstr ""\n\n""\n\n', '#, fuzzy\nmsgid "c"\n\n"\u2028c"\n  msgstr "C\u2028C"\n\n'),
        ('#: x\n#| msgid "e"\nmsgid "d"\nmsgstr ""\n', '#: x\n#, fuzzy\n#| msgid "e"\nmsgid "d"\nmsgstr "D"\n'),
        ('#, no-wrap\n\nmsgid "f"\nmsgstr ""', '#, fuzzy, no-wrap\n\nmsgid "f"\nmsgstr "F"'),
    ]  # fmt: skip
    before, after = ("".join(texts) for texts in zip(*entries))
    assert translated("a.po", before) == after
    assert translated("a.po", header + 'msgid "cut off"\n') == header + 'msgid "cut off"\n'


XLIFF = """<?xml version="1.0" encoding="UTF-8"?>
<xliff xmlns="urn:oasis:names:tc:xliff:document:1.2" version="1.2">
 <file source-language="en" target-language="pl"><body><!-- a note -->
  <trans-unit id="1"><source>done</source><target state="final">tak</target></trans-unit>
  <trans-unit id="2" translate="no"><source>kept</source></trans-unit>
  <trans-unit id="3">
   <source>a <g id="1">b <ph id="2">&lt;br&gt;</ph></g></source>{}
   <note>n</note>
  </trans-unit>
 </body></file>
</xliff>
"""


def test_xliff():
    new = (
        '\n   <target state="needs-review-translation" state-qualifier="mt-suggestion">'
        'A <g id="1">B <ph id="2">&lt;br&gt;</ph></g></target>'
    )
    assert translated("a.xlf", XLIFF.format("")) == XLIFF.format(new)
    assert translated("a.xlf", XLIFF.format(new), hostile) == XLIFF.format(new)
    second = "<xliff version='2.0'><file><unit><segment><source>a</source></segment></unit></file></xliff>"
    root = etree.XML(translated("a.xliff", second, hostile))
    target = root.find(".//target")
    assert (target.text, len(target), root.get("trgLang")) == ("a" + HOSTILE, 0, "pl")
    assert target.getparent().get("state") == "initial"


def test_a_page_keeps_its_encoding():
    page = '<meta charset="iso-8859-1"><p>bär</p>'.encode("latin-1")
    result = translate_document(
        "a.htm", page, lambda segments: [[text + "ł"] for (text,) in segments], DocumentOptions()
    )
    assert result == page.replace(b"</p>", b"&#322;</p>")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.resx", "<a/>", "a.resx: .resx files are not supported"),
        ("a.srt", "\nno cue\n", "a.srt:2: expected a cue"),
        ("a.txt", "a\nb\0c", "a.txt:2: a NUL byte"),
        ("a.xlf", "<a/>", "a.xlf:1: this XML is not XLIFF"),
        ("a.xlf", '<!DOCTYPE xliff [<!ENTITY a SYSTEM "b">]><xliff>&a;</xliff>', "entity 'a'"),
        ("a.po", 'msgid "a"\nmsgstr "b" c"\n', "a.po:2: an unescaped quote"),
    ],
)
def test_a_bad_document_is_named(name, text, cause):
    assert cause in refusal(translated, name, text)


def segments_of(name, text):
    """Return what the translator gets, with a sign for each code: `(` `)` `@`, `|` or `^`."""
    seen = []
    translated(name, text, lambda segments: seen.extend(segments) or segments)
    return [
        "".join(p if isinstance(p, str) else "@()|^"[p.kind] for p in segment) for segment in seen
    ]


SITE = """⟨a⟩[^one] ⟨costs⟩ $x + y$ :smile: [[a page]] [[page|⟨shown⟩]] [⟨b⟩](u){target=new}

[^one]: ⟨a note⟩
[^two]: ⟨another⟩

$$
a \\cdot b
$$

:::tip[⟨a title⟩]
⟨inside⟩
:::

!!! note "⟨a title⟩"
    ⟨inside⟩

!!! Warning
    ⟨inside⟩

=== "a tab"

/// note | a title
⟨inside⟩ \\(x + a\\) ==⟨marked⟩== ++ctrl+del++ :clock:{ .lg }
///

export const a = b

⟨a term⟩
: ⟨its meaning⟩
"""


def test_markdown_as_sites_use_it():
    check("a.md", SITE)
    check("a.md", "⟨a⟩ </code> ⟨b⟩ <code>c</code>")
    assert segments_of("a.md", "a  \nb\\\nc<br>d[^1] [e](u) [f](v)") == ["a|b|c|d^ (e)|||(f)"]


def test_a_list_that_is_too_deep_is_named(caplog):
    def nested(levels):
        return "".join(f"{'  ' * level}- a\n" for level in range(levels))

    assert "a" not in translated("a.md", nested(31)) and not caplog.text
    assert "a" in translated("a.md", nested(33))
    assert "a.md:32: text that is nested more than 31 levels deep stays" in caplog.text


def test_forms_menus_and_omitted_end_tags():
    check("a.html", '<textarea placeholder="⟨a⟩">b title="c"</textarea><optgroup label="⟨d⟩">'
          '<input type=reset value="⟨e⟩"><input type=submit name=n value="f">')  # fmt: skip
    check("a.html", "<ul><li translate=no>a<ul><li>b</ul><li>⟨c⟩<li translate=no>d</ul>"
          "<p translate=no>e<p>⟨f⟩<code>g</p>⟨h⟩")  # fmt: skip
    assert segments_of("a.html", "<a>a</a>\n <a>b</a> / <a>c</a>") == ["(a)|||(b)| / |(c)"]
    assert segments_of("a.html", "see <a>a</a>, <a>b</a>") == ["see (a), (b)"]
    assert translated("a.xhtml", "<p>a&#160;b</p>") == "<p>A&#160;B</p>"


@pytest.mark.parametrize(
    "lines",
    [
        ["Open the file and check the table", "Send the report to the new user", "Print it all."],
        ["open the file and check the table", "send the report to the new user"],
        ["- open the file and check the table,", "- send the report to the new user."],
        ["the first name\tthe size of the file", "the other name\tthe size of the list."],
    ],
)
def test_lines_that_may_be_a_list_stay_apart(lines):
    assert segments_of("a.txt", "\n".join(lines)) == lines


def filled(entries, plural_forms="nplurals=2; plural=n != 1;", translate=shouting):
    header = f'msgid ""\nmsgstr "Language: pl\\nPlural-Forms: {plural_forms}\\n"\n\n'
    return polib.pofile(translated("a.po", header + entries, translate))


@pytest.mark.parametrize(
    ("plural_forms", "forms"),
    [
        ("nplurals=2; plural=n != 1;", ["ONE", "%d MANY"]),
        ("nplurals=2; plural=n%10 != 1;", ["%d MANY", "%d MANY"]),
        ("nplurals=3; plural=n==0 ? 0 : n==1 ? 1 : 2;", ["%d MANY", "ONE", "%d MANY"]),
        ("nplurals=2; plural=n / 0;", ["%d MANY", "%d MANY"]),
    ],
)
def test_a_plural_form_that_serves_many_counts_shows_the_count(plural_forms, forms):
    entry = '#, c-format\nmsgid "one"\nmsgid_plural "%d many"\nmsgstr[0] ""\n'
    assert list(filled(entry, plural_forms)[0].msgstr_plural.values()) == forms


@pytest.mark.parametrize(("flag", "directives"), [("ruby", "%{a} %<b>s"), ("go", "%[2]s %5[1]d")])
def test_named_directives_may_move(flag, directives):
    entry = f'#, {flag}-format\nmsgid "{directives}"\nmsgstr ""\n'
    (result,) = filled(entry, translate=lambda segments: [each[::-1] for each in segments])
    assert result.msgstr.split() == directives.split()[::-1]


def test_a_file_for_another_language_is_refused():
    assert "it is for Polish (pl), but" in refusal(
        translated, "a.xlf", XLIFF.format(""), list, "es"
    )
    catalogue = 'msgid ""\nmsgstr "Language: zh_TW\\n"\n'
    assert "(zh_TW), but" in refusal(translated, "a.po", catalogue, list, "zh-CN")
    assert "zh_TW" in translated("a.po", catalogue, list, "zh")


def test_fuzzy_entries_are_redone_only_on_request():
    entries = '#, fuzzy\nmsgid "a"\nmsgstr "x"\n\nmsgid "b"\nmsgstr "y"\n'
    unit = XLIFF.format('<target state="needs-review-translation">x</target>')
    options = DocumentOptions("en", "pl", redo_fuzzy=True)
    redone = translate_document("a.po", entries.encode(), shouting, options).decode()
    assert redone.endswith(entries.replace('"x"', '"A"')) and translated("a.po", entries).endswith(
        entries
    )
    assert b">A <g" in translate_document("a.xlf", unit.encode(), shouting, options)


def test_xliff_as_angular_and_trados_write_it():
    def unit(content):
        return f"<xliff><trans-unit>{content}</trans-unit></xliff>"

    source = '<source>a <x id="START_TAG_B_1"/>b<x id="CLOSE_TAG_B"/><x id="LINE_BREAK"/>c</source>'
    assert segments_of("a.xlf", unit(source)) == ["a (b)|c"]
    marks = '<mrk mtype="seg" mid="1">{}</mrk> <mrk mtype="seg" mid="2">{}</mrk>'
    sides = f"<source/><seg-source>{marks.format('a', 'b')}</seg-source><target>{marks.format('x', '')}</target>"
    assert marks.format("x", "B") in translated("a.sdlxliff", unit(sides))


@given(
    st.lists(
        st.sampled_from(["<b>", "</b>", "<img>", "Words end. " * 150, "x" * 9000, " "]), max_size=12
    )
)
def test_a_long_segment_is_cut_into_short_pieces_that_nest(parts):
    tags = {"<b>": OPENS, "</b>": CLOSES, "<img>": ALONE}
    segment = pair_tags([Tag(tags[part], part, "b") if part in tags else part for part in parts])
    pieces = cut_long_segment(segment)
    assert "".join(map(join_segment, pieces)) == "".join(parts)
    for piece in pieces:
        kinds = [part.kind for part in piece if not isinstance(part, str)]
        assert len(join_segment(piece)) < 2 * MAX_LENGTH
        assert len(piece) == 1 or kinds.count(OPENS) == kinds.count(CLOSES)
