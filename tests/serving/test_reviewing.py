"""The routes of the workbench: sentences, completions, corrections and reviewed documents."""

import json

import pytest

DE = {"source": "de"}


@pytest.mark.parametrize(
    "sentences",
    [
        ["Der Hund läuft.", " „Die Katze schläft.“", "\n\n- Der Hund", "\n- Die Katze"],
        ["<b>Der Hund läuft. Die Katze schläft.</b>", " Der Mann"],
        ["{n, plural, one {Der Hund läuft.} other {Die Hunde laufen.}}"],
    ],
)
def test_a_text_is_cut_only_where_no_markup_breaks(server, sentences):
    found = server.answer("/v1/sentences", text="".join(sentences) + " ", **DE)["sentences"]
    assert [each["before"] + each["text"] for each in found] == sentences


def test_tokenised_text_is_cut_into_its_lines(demo_server):
    found = demo_server.answer("/v1/sentences", text="a . b .\n\nc")["sentences"]
    assert found == [{"before": "", "text": "a . b ."}, {"before": "\n\n", "text": "c"}]


def test_a_completion_obeys_the_corrections(server):
    fields = {"text": "Der Hund sieht die Frau.", "corrections": {"Frau": "lady"}, **DE}
    assert server.answer("/v1/complete", prefix="My dog se", **fields) == {
        "text": "My dog sees the lady.",
        "narrowed": False,
    }
    assert server.post("/v1/complete", prefix="a" * 20_001, **fields).status_code == 400


def test_only_corrections_change_their_capitals(server):
    def text(field):
        fields = {field: {"Heute": "Nowadays", "Hund": "Rex"}, **DE}
        return server.answer("/v1/translate", text="Der Hund läuft heute.", **fields)["text"]

    assert {"Rex", "nowadays"} < set(text("corrections").strip(".").split())
    assert {"Rex", "Nowadays"} < set(text("glossary").strip(".").split())


def test_a_reviewed_sentence_must_keep_its_tags_and_stays_text(server):
    def post(translations):
        fields = {"search": json.dumps(DE), "translations": json.dumps(translations)}
        page = "<p>Der <b>Hund</b> läuft.<br>Die Katze schläft.</p>"
        return server.client.post("/v1/document", files={"file": ("a.html", page)}, data=fields)

    reviewed = {"Der <g1>Hund</g1> läuft.": "<g1>It</g1> <runs>", "Die Katze schläft.": "Zzz"}
    assert post(reviewed).text == "<p><b>It</b> &lt;runs&gt;<br>Zzz</p>"
    assert "same tags" in post(dict.fromkeys(reviewed, "It runs")).json()["error"]


def test_an_edit_survives_beside_a_sentence_that_was_not_reviewed(server):
    fields = {"search": json.dumps(DE), "translations": json.dumps({"Der Hund läuft.": "Run!"})}
    files = {"file": ("a.txt", "Der Hund läuft. Die Katze schläft.")}
    response = server.client.post("/v1/document", files=files, data=fields)
    assert response.text == "Run! The cat sleeps."


def test_head_works_where_get_does(server):
    fields = {"source": "de", "target": "en"}
    upload = server.client.post("/translate_file", files={"file": ("a.txt", "Hund")}, data=fields)
    paths = ["/", "/page.js", "/health", "/languages", "/v1/server", "/openapi.json"]
    for path in [*paths, upload.json()["translatedFileUrl"]]:
        head, get = server.client.head(path), server.client.get(path)
        assert (head.status_code, head.content) == (200, b"")
        assert head.headers["content-length"] == str(len(get.content))


def test_only_the_entries_that_nobody_reviewed_are_marked_for_review(server):
    fields = {"search": json.dumps(DE), "translations": json.dumps({"Der Mops.": "The pug."})}
    sources = ("Der Mops.", "Der Mops. Die Eule.")
    po = "".join(f'msgid "{source}"\nmsgstr ""\n\n' for source in sources)
    units = "".join(f"<trans-unit id='1'><source>{s}</source></trans-unit>" for s in sources)
    xliff = f"<xliff version='1.2'><file><body>{units}</body></file></xliff>"
    for name, text, mark in (("a.po", po, "fuzzy"), ("a.xlf", xliff, "needs-review")):
        text = server.client.post("/v1/document", files={"file": (name, text)}, data=fields).text
        reviewed, other = text.split("The pug.", 1)
        assert mark not in reviewed and mark in other
