import csv
import gzip
import io
import json
import lzma
from xml.sax.saxutils import escape

import openpyxl
import polib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.formats.io.files import using_encoding
from scfgjit.formats.pairs.reading import read_pairs
from tests.helpers import refusal

PAIRS = [
    ("Der Bär läuft.", "The bear runs."),
    ('"Ja", sagt er; gut.', '"Yes," he says; fine.'),
    ("Nimm 2 & <geh>", "Take 2 & <go>"),
    ("Sie schläft.", "She sleeps."),
]
TSV = "".join(f"{a}\t{b}\n" for a, b in PAIRS)


def sheet(rows, separator=",", **options):
    """Return the rows as a spreadsheet would save them."""
    csv.writer(text := io.StringIO(), delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def fill_in(template, pairs=PAIRS, escape=escape):
    """Repeat the template for each pair, with the pair's escaped source and target."""
    return "".join(template.format(*map(escape, pair)) for pair in pairs)


TMX = '<tmx><header srclang="de"/><body>{}</body></tmx>'.format(
    fill_in(
        '<tu><tuv xml:lang="en-GB"><seg>{1}</seg></tuv><tuv xml:lang="de"><seg><bpt>x</bpt>{0}</seg></tuv></tu>'
    )
)
XLIFF = '<xliff xmlns="urn:x"><file source-language="de" target-language="en"><body>{}{}</body></file></xliff>'.format(
    fill_in("<trans-unit><source><g>{}</g></source><target>{}</target></trans-unit>"),
    '<trans-unit><source>a</source><target state="needs-review-translation">b</target></trans-unit>',
)
XLIFF_2 = '<xliff version="2.0" srcLang="de" trgLang="en"><file>{}</file></xliff>'.format(
    fill_in("<unit><segment><source>{}</source><target>{}</target></segment></unit>")
)
PO = (
    'msgid ""\nmsgstr "Language: en\\nContent-Type: text/plain; charset=ISO-8859-1\\n"\n\n'
    + fill_in('msgid "{}"\nmsgstr ""\n"{}"\n\n', escape=lambda text: text.replace('"', '\\"'))
    + '#, fuzzy\nmsgid "a"\nmsgstr "b"\n\nmsgid "c"\nmsgstr ""\n\n#~ msgid "d"\n#~ msgstr "e"\n'
)
FORMS = {
    "plain": TSV,
    "windows": ("\ufeff" + TSV.replace("\n", "\r\n")).encode("utf-16-le"),
    "old mac": TSV.replace("\n", "\r"),
    "compressed": gzip.compress(TSV.encode()),
    "bars": TSV.replace("\t", " ||| "),
    "quoted tabs": sheet(PAIRS, "\t"),
    "commas": sheet(PAIRS),
    "semicolons": "sep=;\n" + sheet([("Deutsch", "Englisch"), *PAIRS], ";"),
    "all quoted": sheet([("source", "target"), *PAIRS], ";", quoting=csv.QUOTE_ALL),
    "title": sheet([("My corpus, 2024", ""), (), ("de", "en"), PAIRS[0], ("", ""), *PAIRS[1:]]),
    "bare title": "Pairs\n\n" + TSV,
    "margin": sheet([("", *pair, "") for pair in PAIRS]),
    "turned": sheet([("id", "English", "note", "German"), *((7, b, "x", a) for a, b in PAIRS)]),
    "numbered": sheet([(n, *pair) for n, pair in enumerate(PAIRS)], "\t"),
    "labelled": "".join(f"news\t{line}\n" for line in TSV.splitlines()),
    "broken cell": sheet([(a.replace(" ", "\n", 1), b) for a, b in PAIRS]),
    "tmx": lzma.compress(TMX.encode()),
    "wide tmx": f'<?xml version="1.0" encoding="UTF-16"?><!DOCTYPE tmx SYSTEM "a.dtd">{TMX}'.encode(
        "utf-16"
    ),
    "xliff": XLIFF,
    "xliff 2": XLIFF_2,
    "po": PO.encode("latin-1"),
    "mo": polib.pofile(PO.replace("ISO-8859-1", "UTF-8")).to_binary(),
    "tmx with regions": TMX.replace('lang="de"><', 'lang="de-AT"><', 2).replace("en-GB", "en", 1),
    "xlsx": workbook(
        [("A note",)],
        [("Title",), (), ("id", "deu_Latn", "eng_Latn"), *((1, *pair) for pair in PAIRS)],
    ),
    "json lines": "".join(
        json.dumps({"id": "a", "translation": {"de": a, "en": b}}) + "\n" for a, b in PAIRS
    ),
    "json arrays": json.dumps(PAIRS, indent=1),
    "named in each row": sheet(
        [
            ("from", "to", "a", "b"),
            ("German", "English", *PAIRS[0]),
            *(("en", "de", b, a) for a, b in PAIRS[1:]),
        ]
    ),
}


@pytest.mark.parametrize("languages", [(), ("de", "en")])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pairs(write, form, languages):
    pairs = read_pairs(write(FORMS[form]), languages)
    wanted = [pair[::-1] for pair in PAIRS] if form == "turned" and not languages else PAIRS
    assert list(zip(pairs.source, pairs.target)) == (sorted(wanted) if form == "mo" else wanted)


def test_two_scripts_of_a_language_are_not_mixed(write):
    unit = '<tu><tuv lang="en"><seg>{}</seg></tuv><tuv lang="{}"><seg>{}</seg></tuv></tu>'
    tmx = f"<tmx>{unit.format('a', 'zh-TW', '開')}{unit.format('b', 'zh-CN', '开')}</tmx>"
    table = "en\tzh_TW\tzho_Hans\nopen\t開\t开\n"
    for content in (tmx, table):
        for code, target in [("zh", "开"), ("zh-CN", "开"), ("zh-HK", "開")]:
            assert read_pairs(write(content), ("en", code)).target == [target]


@pytest.mark.parametrize("form", ["title", "tmx", "xliff", "xliff 2", "po"])
def test_a_file_that_names_its_languages_serves_both_directions(write, form):
    assert read_pairs(write(FORMS[form]), ("en", "de")).source == [b for _, b in PAIRS]


def test_what_was_skipped(write):
    skipped = read_pairs(write(FORMS["po"])).skipped
    assert skipped == {"awaiting review": 1, "untranslated": 1, "obsolete": 1}
    assert read_pairs(write(TSV + "a\tb\tc\n")).skipped == {"having too many cells": 1}


CELL = st.text('ab ,;"ü', min_size=1).map(lambda text: " ".join(f"wort {text}".split()))


@given(st.lists(st.tuples(CELL, CELL), min_size=1), st.sampled_from(",;\t"))
def test_what_a_spreadsheet_saves_is_read_back(tmp_path_factory, rows, separator):
    path = tmp_path_factory.mktemp("sheet") / "pairs"
    path.write_bytes(sheet([("de", "en"), *rows], separator).encode())
    pairs = read_pairs(path)
    assert list(zip(pairs.source, pairs.target)) == rows


LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no pairs"),
        ("one side only\nand more\n", ":1: no tab, semicolon or comma"),
        ("a b,c d\ne f,g h\ni, j,k\n", ":3: 3 cells instead of 2"),
        ('a b,c d\ne f,g h\n"i,j\nk,l\n', ":3: a quote opens"),
        ("a b\tc d\te f\ng h\ti j\tk l\n", ":1: 3 columns have text"),
        ("de\ten\tfr\na\tb\tc\n", ":1: the columns are 'de', 'en', 'fr'; choose"),
        (TSV.encode("cp1252"), ":1: byte 0xe4 is not UTF-8; for a legacy encoding"),
        (gzip.compress(TSV.encode())[:-20], "cut short"),
        (b"PK\x03\x04", "office document"),
        (TMX[:-9], "not well-formed"),
        (TMX.replace("en-GB", "fr", 1), "it has fr, de, en-GB; choose"),
        ('<?xml version="1.0"?><html/>', "neither TMX nor XLIFF"),
        (
            f'<!DOCTYPE tmx [<!ENTITY e0 "ha">{LAUGHS}]>' + TMX.replace("Bär", "&e11;"),
            "entity 'e0'",
        ),
        (
            '<!DOCTYPE tmx [<!ENTITY f SYSTEM "other.txt">]>' + TMX.replace("Bär", "&f;"),
            "entity 'f'",
        ),
        ('<!DOCTYPE tmx SYSTEM "a.dtd">' + TMX.replace("Bär", "&nbsp;"), "nbsp"),
        ('msgid "a"\nmsgstr "b"\nnonsense\n', ":3: this is not gettext's"),
    ],
)
def test_a_bad_or_ambiguous_file_is_named(write, content, cause):
    message = refusal(read_pairs, path := write(content))
    assert message.startswith(str(path)) and cause in message


def test_a_legacy_encoding_and_other_languages(write):
    with using_encoding("cp1252"):
        assert read_pairs(write(TSV.encode("cp1252"))).source[0] == PAIRS[0][0]
    assert "it has de and en, not fr and en" in refusal(read_pairs, write(XLIFF), ("fr", "en"))
