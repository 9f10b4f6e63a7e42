"""LibreTranslate's API, as its clients use it."""

import deep_translator
import pytest
from libretranslatepy import LibreTranslateAPI

from tests.helpers import command
from tests.serving.servers import serving

GERMAN, ENGLISH = "Die Katze hat 3 Bücher gekauft.", "The cat has bought 3 books."
ASKED = {"q": GERMAN, "source": "de", "target": "en"}


def test_libretranslatepy(server):
    client = LibreTranslateAPI(server.url)
    assert client.translate(GERMAN, "de", "en") == ENGLISH
    assert client.detect(ENGLISH)[0] == {"confidence": 100.0, "language": "en"}
    assert client.detect(GERMAN)[0] == {"confidence": 100.0, "language": "de"}
    assert client.languages() == [
        {"code": "de", "name": "German", "targets": ["en"]},
        {"code": "en", "name": "English", "targets": ["de"]},
    ]


def test_deep_translator(server):
    client = deep_translator.LibreTranslator("de", "en", "any", custom_url=server.url + "/")
    assert client.translate_batch([GERMAN, "Der Hund läuft."]) == [ENGLISH, "The dog runs."]


def test_the_requests_of_weblate(demo_server):
    languages = demo_server.client.get("/languages").json()
    assert [language["code"] for language in languages] == ["de", "en"]
    probe = demo_server.answer("/translate", api_key="", q=["test"], source="en", target="de")
    assert probe == {"translatedText": ["test"]}
    texts = ["ein hund läuft .", ""]
    answer = demo_server.answer("/translate", api_key="", q=texts, source="de", target="en-GB")
    assert answer == {"translatedText": ["a dog runs .", ""]}
    other = demo_server.post("/translate", q=["dog"], source="en", target="de")
    cause = "German (de) is not available as a target language from English (en)"
    assert (other.status_code, other.json()) == (400, {"error": cause})


@pytest.mark.parametrize("way", ["json", "data", "params", "files"])
def test_arguments_come_in_any_way(server, way):
    fields = {k: (None, v) for k, v in ASKED.items()} if way == "files" else ASKED
    assert server.client.post("/translate", **{way: fields}).json() == {"translatedText": ENGLISH}


def test_a_form_as_curl_sends_it(server):
    body = f"source=de&target=en&q={GERMAN}"
    assert server.client.post("/translate", content=body).json() == {"translatedText": ENGLISH}
    refused = server.client.post("/translate", content=body.encode("latin-1"))
    assert "must be UTF-8" in refused.json()["error"]


def test_lines_survive_a_form(server):
    response = server.client.post("/translate", data=ASKED | {"q": f" {GERMAN}\r\n\r\n{GERMAN}\n"})
    assert response.json()["translatedText"] == f" {ENGLISH}\n\n{ENGLISH}\n"


def test_detection_and_alternatives_follow_the_shape_of_q(server, raw):
    texts = [translation.text for translation in raw.nbest(GERMAN, 3, distinct=True)]
    one = server.answer("/translate", q=GERMAN, source="auto", target="en", alternatives=2)
    german = {"confidence": 100.0, "language": "de"}
    assert one == {"translatedText": ENGLISH, "detectedLanguage": german, "alternatives": texts[1:]}
    two = server.answer("/translate", q=[GERMAN] * 2, source="auto", target="en", alternatives="2")
    assert two == {name: [value] * 2 for name, value in one.items()}


def test_text_in_the_target_language_stays(demo_server):
    answer = demo_server.answer("/translate", q="The dog runs.", source="auto", target="en")
    assert (answer["translatedText"], answer["detectedLanguage"]["language"]) == (
        "The dog runs.",
        "en",
    )
    assert demo_server.answer("/detect", q="123") == [{"confidence": 0.0, "language": "de"}]


def test_html_keeps_its_markup(server):
    page = '<p class="x">Der <b>Hund</b> läuft.</p><code>Hund</code> &lt;i&gt;'
    answer = server.answer("/translate", q=page, source="auto", target="en", format="html")
    assert answer["translatedText"] == page.replace("Der <b>Hund</b> läuft", "The <b>dog</b> runs")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": ""}, "Invalid request: missing q parameter"),
        ({"q": []}, "Invalid request: missing q parameter"),
        ({"source": None}, "Invalid request: missing source parameter"),
        ({"target": ""}, "Invalid request: missing target parameter"),
        ({"target": 5}, "Invalid request: target parameter is not a string"),
        ({"q": {"a": 1}}, "Invalid request: q parameter is not a string"),
        ({"q": ["a", 1]}, "Invalid request: q parameter is not a string or a list of strings"),
        ({"source": "xx"}, "xx is not supported"),
        ({"target": "auto"}, "auto is not supported"),
        ({"format": "pdf"}, "pdf format is not supported"),
        ({"alternatives": "many"}, "Invalid request: alternatives parameter is not a number"),
        ({"alternatives": 100}, "Invalid request: alternatives parameter must be <= 99"),
        ({"q": "a" * 10_001}, "Invalid request: request (10001) exceeds text limit (10000)"),
        ({"q": ["a"] * 101}, "Invalid request: request (101) exceeds batch limit (100)"),
    ],
)
def test_refusals(server, changes, message):
    response = server.post("/translate", **ASKED | changes)
    assert (response.status_code, response.json()) == (400, {"error": message})


@pytest.mark.parametrize("path", ["/translate", "/detect", "/v1/translate", "/v1/ways"])
@pytest.mark.parametrize(
    "body",
    [b"{", b"[]", b"\xff", b"[" * 100_000, b'{"q": "\\ud800"}', b'{"text": "\\ud800"}'],
    ids=range(6),
)
def test_broken_json(server, path, body):
    response = server.client.post(path, content=body, headers={"Content-Type": "create_app/json"})
    assert (response.status_code, list(response.json())) == (400, ["error"])


def upload(server, name, data, **fields):
    fields = {"source": "de", "target": "en"} | fields
    return server.client.post("/translate_file", data=fields, files={"file": (name, data)})


def test_a_file_is_as_the_command_writes_it_and_is_served_once(server, raw_model, write):
    path = write(f"# {GERMAN}\r\n\r\n`Hund`\r\n".encode("utf-16"), "größe.md")
    url = upload(server, f"../{path.name}", path.read_bytes(), source="auto").json()[
        "translatedFileUrl"
    ]
    file = server.client.get(url)
    assert file.content == command("translate", raw_model, path, stdin=b"").stdout
    assert ENGLISH in file.content.decode("utf-16")
    assert (
        file.headers["content-disposition"] == "attachment; filename*=UTF-8''gr%C3%B6%C3%9Fe_en.md"
    )
    assert server.client.get(url).status_code == 404


@pytest.mark.parametrize(
    ("name", "size", "status", "cause"),
    [
        ("a.pdf", 1, 400, "file format not supported"),
        ("a.txt.gz", 1, 400, "file format not supported"),
        ("a.po", 1, 400, "a.po:1: "),
        ("a.xlf", 1, 400, "a.xlf"),
        ("a.txt", 2_000_001, 413, "file (2000001) exceeds size limit (2000000 bytes)"),
        ("a.txt", 4_000_000, 413, "request exceeds size limit"),
    ],
)
def test_refused_files(server, name, size, status, cause):
    response = upload(server, name, b"x" * size)
    assert response.status_code == status and cause in response.json()["error"]


def test_a_body_of_unstated_length_is_cut_off(server):
    assert (
        server.client.post("/detect", content=(b"x" * 1000 for _ in range(4000))).status_code == 413
    )


def test_settings_health_and_other_origins(server):
    settings = server.client.get("/frontend/settings").json()
    assert settings["language"]["target"] == {"code": "en", "name": "English"}
    assert (settings["charLimit"], settings["keyRequired"]) == (10_000, False)
    health = server.client.get("/health", headers={"Origin": "http://127.0.0.1:1"})
    assert (health.json(), health.headers["access-control-allow-origin"]) == ({"status": "ok"}, "*")
    assert server.client.get("/nothing").json() == {"error": "Not Found"}


def test_keys_and_a_glossary_for_all(write):
    flags = "--api-key", "one", "--api-key", "twö", "--glossary", write("hund\thound\nein\tone\n")
    with serving(*flags, "--pair", "gsw", "en_GB") as server:
        asked = {"q": "ein hund", "source": "gsw", "target": "en"}
        for path, fields in (
            ("/translate", asked),
            ("/detect", asked),
            ("/v1/ways", {"text": "a"}),
        ):
            statuses = [
                server.post(path, **fields, api_key=k).status_code for k in ("", "x", "twö")
            ]
            assert statuses == [400, 403, 200]
        assert server.post("/translate", api_key="x").json() == {"error": "Invalid API key"}
        assert upload(server, "a.txt", b"a", api_key="x").status_code == 403
        assert (
            server.client.post("/v1/document", files={"file": ("a.txt", b"a")}).status_code == 400
        )
        server.client.headers["Authorization"] = "Bearer one"
        answer = server.answer("/v1/translate", text="ein hund", glossary={"hund": "pug"})
        assert (answer["text"], answer["target"]) == ("one pug", "en-GB")
        assert server.answer("/translate", **asked)["translatedText"] == "one hound"
