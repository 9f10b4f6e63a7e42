"""Who may teach a server and read its memory, and what the routes for that answer."""

import shutil

import pytest

import scfgjit
from tests.helpers import command
from tests.serving.servers import serving

SUGGESTION = {"q": "Der Zauberer läuft.", "s": "The wizard runs.", "source": "de", "target": "en"}
LESSON = {"pairs": [{"text": "Die Hexe läuft.", "translation": "The witch runs."}]}
FOREIGN = [
    {"Origin": "https://example.org"},
    {"Origin": "null"},
    {"Origin": "http://127.0.0.1:1"},
    {"Sec-Fetch-Site": "cross-site"},
    {"Host": "example.org", "Origin": "http://example.org"},
    {"Host": "127.0.0.1.example.org"},
    {"X-Forwarded-For": "192.0.2.1"},
]


@pytest.fixture(scope="module")
def folder(raw_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    shutil.copy(raw_model / "model.scfgjit", folder)
    return folder


@pytest.fixture(scope="module")
def learner(folder):
    with serving(folder, "--learn") as running:
        yield running


def translated(server, text):
    return server.answer("/translate", q=text, source="de", target="en")["translatedText"]


def test_learning_listing_and_forgetting(learner, folder):
    assert learner.client.get("/frontend/settings").json()["suggestions"]
    assert learner.client.get("/v1/models").json()[0]["learns"]
    assert learner.client.post("/suggest", data=SUGGESTION).json() == {"success": True}
    own_page = {"Origin": learner.url, "Sec-Fetch-Site": "same-origin"}
    assert learner.client.post("/v1/learn", json=LESSON, headers=own_page).json() == {"pairs": 1}
    assert translated(learner, "Die Hexe schläft.") == "The witch sleeps."
    scfgjit.load(folder).learn("Der Riese läuft.", "The giant runs.")
    listed = learner.answer("/v1/learned", offset=1, limit=5)
    assert [pair["target"] for pair in listed["pairs"]] == ["The witch runs.", "The wizard runs."]
    assert listed["total"] == 3
    match = learner.answer("/v1/matches", text="Der Riese läuft.")["pairs"][0]
    assert (match["target"], match["percent"], match["learned"]) == ("The giant runs.", 100, True)
    answer = learner.answer("/v1/translate", text="Der Riese läuft.")
    assert answer["matches"][0] == match
    assert [rule["pair"]["target"] for rule in answer["rules"] if rule["kind"] == "approved"] == [
        "The giant runs."
    ]
    texts = [{"text": pair["source"]} for pair in learner.answer("/v1/learned")["pairs"]]
    assert learner.answer("/v1/forget", pairs=texts) == {"pairs": 3}
    assert translated(learner, "Die Hexe schläft.") == "The Hexe sleeps."


def test_a_lesson_with_a_bad_pair_teaches_nothing(learner):
    response = learner.post("/v1/learn", pairs=[*LESSON["pairs"], {"text": "Hund"}])
    assert response.status_code == 400 and "target is empty" in response.json()["error"]
    assert learner.answer("/v1/learned")["total"] == 0


@pytest.mark.parametrize("headers", FOREIGN, ids=str)
def test_another_site_may_translate_but_neither_teach_nor_read(learner, headers):
    def post(path, **request):
        return learner.client.post(path, headers=headers, **request)

    assert post("/suggest", data=SUGGESTION).status_code == 403
    for path, body in (
        ("learn", LESSON),
        ("forget", LESSON),
        ("learned", {}),
        ("matches", {"text": "a"}),
    ):
        assert post(f"/v1/{path}", json=body).status_code == 403
    assert learner.answer("/v1/learned")["total"] == 0
    for text in ("Der Hund läuft.", "Der Hund läuft heute sehr weit."):
        answer = post("/v1/translate", json={"text": text, "nbest": 2})
        assert (
            answer.json()["text"] and '"pair"' not in answer.text and "matches" not in answer.text
        )
    catalogue = {
        "file": ("a.po", 'msgid "Der Hund läuft."\nmsgstr ""\n\nmsgid "Der Qq läuft."\nmsgstr ""\n')
    }
    assert "match" in learner.client.post("/v1/document", files=catalogue).text
    assert "match" not in post("/v1/document", files=catalogue).text


def test_with_keys_the_key_decides(pupil):
    with serving(pupil, "--learn", "--api-key", "secret") as server:
        assert server.post("/v1/learn", **LESSON).status_code == 400
        assert server.post("/suggest", **SUGGESTION, api_key="wrong").status_code == 403
        assert server.post("/v1/learned", api_key="wrong").status_code == 403
        assert not (pupil / "learned.sqlite").exists()
        body = SUGGESTION | {"api_key": "secret"}
        assert server.client.post("/suggest", json=body, headers=FOREIGN[0]).status_code == 200


def test_without_the_flag_nothing_is_written_but_the_operator_may_open_the_memory(pupil):
    with serving(pupil, "--show-memory") as server:
        assert server.post("/suggest", **SUGGESTION).status_code == 403
        assert "--learn" in server.post("/v1/learn", **LESSON).json()["error"]
        found = server.client.post(
            "/v1/matches", json={"text": "Der Hund läuft."}, headers=FOREIGN[0]
        )
        assert found.json()["pairs"]
    assert [path.name for path in pupil.iterdir()] == ["model.scfgjit"]


def test_a_server_whose_models_cannot_learn_does_not_start():
    finished = command("serve", "--learn", "--port", "0")
    assert finished.returncode == 1 and "the model cannot learn" in finished.stderr
