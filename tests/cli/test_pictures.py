"""The command draw, and the SVG that a notebook shows for a translation."""

import collections
import html.parser
from xml.etree import ElementTree

import pytest

from tests.helpers import DEMO_INPUT

HOSTILE = "<script>alert(1)</script> </svg> \"'&amp; <s> [X,1] \x01 彼 বাংলা"


def elements(svg, kind):
    """Return the picture's elements with this tag, in the order of the file."""
    return list(ElementTree.fromstring(svg).iter(f"{{http://www.w3.org/2000/svg}}{kind}"))


def test_a_picture_has_both_sentences_their_links_and_scores_that_add_up(demo, run, write):
    line = "der hund hat einen apfel gegessen ."
    best, svg = demo.translate(line), run("draw", "--source", write(f"{line}\n\n")).out
    assert svg == best._repr_svg_()
    rows = collections.defaultdict(dict)
    for text in elements(svg, "text"):
        rows[text.get("y")][text.get("x")] = text.text
    source, target = (
        next(list(row) for row in rows.values() if list(row.values()) == words.split())
        for words in (line, best.text)
    )
    links = [(link.get("x1"), link.get("x2")) for link in elements(svg, "line")][:-1]
    assert [(source.index(a), target.index(b)) for a, b in links] == best.alignment
    *shares, total = (float(t.text) for t in elements(svg, "text") if t.get("text-anchor") == "end")
    assert total == round(best.score, 2) == pytest.approx(sum(shares), abs=0.05)


@pytest.mark.parametrize(
    "lm", [None, "\\data\\\nngram 1=3\n\n\\1-grams:\n-1\tu\n-1\t<s>\n-1\t</s>\n\n\\end\\\n"]
)
def test_an_unknown_word_is_named_and_flattens_no_bar(load, lm):
    weights = {"P": 1, "PassThrough": -100, "LanguageModel": 1}
    decoder = load("[X] ||| a ||| u ||| P=-2\n[X] ||| b ||| u ||| P=-1\n", lm, weights)
    svg = decoder.translate('a yeti b <n translation="u">c</n>')._repr_svg_()
    (note,) = [text.text for text in elements(svg, "text") if "unknown word" in text.text]
    assert note.startswith("yeti") and "not to scale" in svg
    bars = {float(r.get("width")) for r in elements(svg, "rect") if r.get("height") == "12"}
    assert bars - {0} == {80, 160}


@pytest.mark.parametrize(
    "line",
    [HOSTILE, "", "hund " * 401, '<n translation="">hund</n>', '<n translation="<s> a">b c</n>'],
)
def test_any_line_can_be_drawn(demo, line):
    texts = [text.text for text in elements(demo.translate(line)._repr_svg_(), "text")]
    assert "score" in texts
    assert line != HOSTILE or set(line.replace("\x01", "\ufffd").split()) <= set(texts)


def test_a_report_is_self_contained_and_keeps_text_as_text(run, write, tmp_path):
    source = write("\n".join([*DEMO_INPUT, f'<seg id="<img src=x>">{HOSTILE}</seg>']))
    run("draw", "--source", source, "-o", tmp_path / "report.html")
    tags, attributes, texts = collections.Counter(), set(), []

    class Page(html.parser.HTMLParser):
        handle_data = staticmethod(texts.append)

        def handle_starttag(self, tag, pairs):
            tags[tag] += 1
            attributes.update(name for name, _ in pairs)

    Page().feed((tmp_path / "report.html").read_text("utf-8"))
    count = len(DEMO_INPUT) + 1
    assert (tags["section"], tags["table"], tags["svg"]) == (count, count, 2 * count)
    assert not {"script", "img", "link"} & set(tags) and not {"src", "href"} & attributes
    assert "<script>alert(1)</script>" in texts
    assert any(text.startswith("hund: ") and "pops" in text for text in texts)


def test_a_picture_of_several_lines_is_refused(run, write):
    assert "one sentence" in run("draw", "--source", write("a\nb\n"), status=1).err
