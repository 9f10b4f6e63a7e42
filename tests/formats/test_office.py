"""DOCX and ODT: words move with their formatting, and all else stays."""

import io
import re
import zipfile

import pytest

from scfgjit.formats.documents.kinds import DocumentOptions, translate_document
from scfgjit.formats.documents.segments import ALONE, CLINGS, CLOSES, OPENS, WALL
from tests.formats.test_documents import shouting
from tests.helpers import refusal

WORD = '<?xml version="1.0"?>\n<w:document xmlns:w="urn:w">{}</w:document>'
ODF = '<o xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0">{}</o>'
SIGNS = {ALONE: "@", OPENS: "(", CLOSES: ")", WALL: "|", CLINGS: "^"}


def packed(parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "first", zipfile.ZIP_STORED)
        for name, content in parts.items():
            archive.writestr(name, content)
    return data.getvalue()


def translated(name, parts):
    """Return the segments that the translator saw, spelled with `SIGNS`, and the new parts."""
    seen = []

    def translate(segments):
        for segment in segments:
            seen.append("".join(p if isinstance(p, str) else SIGNS[p.kind] for p in segment))
        return shouting(segments)

    data = packed(parts)
    assert translate_document(name, data, list, DocumentOptions()) == data
    archive = zipfile.ZipFile(
        io.BytesIO(translate_document(name, data, translate, DocumentOptions()))
    )
    assert archive.namelist() == ["mimetype", *parts]
    assert archive.infolist()[0].compress_type == zipfile.ZIP_STORED
    return seen, {part: archive.read(part).decode() for part in parts}


def run(text, formatting=""):
    content = text if text.startswith("<") else f'<w:t xml:space="preserve">{text}</w:t>'
    return f"<w:r>{formatting and f'<w:rPr>{formatting}</w:rPr>'}{content}</w:r>"


def field(instruction, result):
    begin, separate, end = (
        run(f'<w:fldChar w:fldCharType="{step}"/>') for step in ("begin", "separate", "end")
    )
    return begin + run(f"<w:instrText>{instruction}</w:instrText>") + separate + result + end


def test_docx():
    def body(*words):
        a, bold, link, cell, box = words
        return (
            "<w:p><w:pPr><w:jc/></w:pPr>"
            + run(a) + run(bold, "<w:b/>") + run("<w:footnoteReference/>", "<w:vertAlign/>")
            + run("<w:tab/>") + f'<w:hyperlink id="1">{run(link, "<w:u/>")}</w:hyperlink>'
            + field("HYPERLINK x", run(link)) + field("PAGE", run("iv"))
            + run(f"<w:drawing><w:p>{run(box)}</w:p></w:drawing>")
            + f"</w:p><w:tbl><w:tc><w:p>{run(cell, '<w:i/>')}</w:p></w:tc></w:tbl>"
        )  # fmt: skip

    words = ["a ", "bold", "link", "cell", "box"]
    parts = {"word/document.xml": WORD.format(body(*words)), "word/styles.xml": "<kept>a</kept >"}
    parts["word/header2.xml"] = WORD.format(f"<w:p>{run('top')}</w:p>")
    seen, result = translated("a.docx", parts)
    assert seen == ["a (bold)^|(link)||(link)@@", "box", "cell", "top"]
    assert result["word/document.xml"] == WORD.format(body(*map(str.upper, words)))
    assert (
        result["word/styles.xml"] == parts["word/styles.xml"]
        and "TOP" in result["word/header2.xml"]
    )


def test_runs_that_cut_a_word_are_joined():
    mark = '<w:bookmarkStart id="1"/>', '<w:bookmarkEnd id="1"/>'
    body = f"<w:p>{run('fi')}<w:proofErr/>{''.join(mark)}{run('le', '<w:lang/>')}</w:p>"
    seen, result = translated("a.docx", {"word/document.xml": WORD.format(body)})
    assert seen == ["file"]
    assert re.fullmatch(
        f".*<w:p>{mark[0]}<w:r>.*>FILE<.*</w:r>{mark[1]}</w:p>.*", result["word/document.xml"], re.S
    )


def test_odt():
    marked = (
        '<text:h>{0}</text:h><text:p>{0} <text:span s="1">{1}</text:span><text:note><text:p>{2}'
        '</text:p></text:note><text:tab/><text:a href="u">{1}</text:a> <text:date>may</text:date></text:p>'
    )
    cut = '<text:p><text:span s="1">fi</text:span><text:bookmark/><text:span s="1">le</text:span></text:p>'
    parts = {
        "content.xml": ODF.format(marked.format("a", "b", "note")),
        "styles.xml": ODF.format(cut),
    }
    seen, result = translated("a.odt", parts)
    assert seen == ["a", "a (b)^|(b) @", "note", "(file)"]
    assert result["content.xml"] == ODF.format(marked.format("A", "B", "NOTE"))
    assert result["styles.xml"] == ODF.format(
        '<text:p><text:bookmark/><text:span s="1">FILE</text:span></text:p>'
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"plain", "not a zip archive"),
        (packed({"content.xml": "<a/>"}), "this archive is not DOCX"),
        (
            packed({"word/document.xml": "<a>"}),
            "a.docx/word/document.xml:1: this is not well-formed",
        ),
        (packed({"word/document.xml": " " * 3_000_000}), "it unpacks to more than 2 MB"),
    ],
    ids=["text", "other", "broken", "bomb"],
)
def test_a_bad_document_is_named(data, cause):
    options = DocumentOptions(max_unpacked_bytes=2_000_000)
    assert cause in refusal(translate_document, "a.docx", data, list, options)
