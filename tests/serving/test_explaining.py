"""The `/v1` routes, and the measure of how much of a text a model knows."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scfgjit
from scfgjit.decoding.engine import Engine
from scfgjit.decoding.loading import search_settings
from scfgjit.serving import explaining
from scfgjit.serving.familiarity import familiarity
from scfgjit.serving.limits import Limits
from scfgjit.serving.pairs import LanguagePair, LanguagePairs
from scfgjit.serving.schemas import Answer, Phrase
from scfgjit.serving.service import Service
from tests.helpers import DEMO_INPUT, command, model_of
from tests.serving.servers import serving


def test_an_answer_has_all_that_decode_has(demo_server):
    flags = "--json", "--nbest", 3, "--distinct", "--confidences", "--beam", 50
    for text, line in zip(
        DEMO_INPUT,
        command("decode", *flags, stdin="\n".join(DEMO_INPUT)).stdout.splitlines(),
        strict=True,
    ):
        expected = {k: v for k, v in json.loads(line).items() if k not in ("id", "seconds")}
        answer = demo_server.answer("/v1/translate", text=text, nbest=3, beam=50)
        assert {name: answer[name] for name in expected} == expected
        assert Answer.model_validate(answer).model_dump(exclude_unset=True).keys() == answer.keys()


def test_32_clients_each_with_its_own_glossary(server, raw_model):
    texts = ["Der Hund läuft.", "Die Katze hat 3 Bücher gekauft. Der Hund schläft.", "Ein Hund"]

    def glossary(client):
        return {"Hund": f"dog{'g' * client}o", "Katze" if client % 2 else "Bücher": f"x{client}"}

    def ask(client):
        fields = {"glossary": glossary(client), "beam": 10 + client, "source": "de"}
        answers = [server.answer("/v1/translate", text=text, **fields) for text in texts * 3]
        return [(answer["text"], answer["score"]) for answer in answers]

    with ThreadPoolExecutor(32) as clients:
        for client, answers in enumerate(list(clients.map(ask, range(32)))):
            decoder = scfgjit.load(raw_model, glossary=glossary(client), beam=10 + client)
            expected = decoder.translate_all(texts * 3)
            assert answers == [(translation.text, translation.score) for translation in expected]
            assert glossary(client)["Hund"] in answers[0][0]


def test_each_word_has_its_rule_and_its_source(server):
    text = "Der  Hund kauft. 😀\nDie Frau hat Xylo gesehen."
    answer = server.answer("/v1/translate", text=text, glossary={"die frau": "Ms. Li"})
    read = [text[a:b] for a, b in answer["source_tokens"]]
    written = [answer["text"][a:b] for a, b in answer["target_tokens"]]
    links = {(read[source], written[target]) for source, target in answer["alignment"]}
    assert links >= {("Hund", "dog"), ("Xylo", "Xylo"), ("Frau", "Ms. Li"), ("😀", "😀")}
    rules = {
        word: answer["rules"][at] for word, at in zip(written, answer["written_by"], strict=True)
    }
    assert [rules[word]["kind"] for word in ("dog", "Xylo", "Ms. Li")] == [
        "rule",
        "unknown",
        "term",
    ]
    assert "hund" in rules["dog"]["source"] and "dog" in rules["dog"]["target"]


@settings(max_examples=40)
@given(
    st.lists(
        st.sampled_from(["Hund", "hund", " ", "\n", ". ", "<b>", "</b>", "[X,1]", "<s>"])
        | st.text(max_size=3)
    )
)
def test_places_fit_any_text(server, demo_server, parts):
    for running in (server, demo_server):
        answer = running.answer("/v1/translate", text=(text := "".join(parts)))
        assert len(answer["written_by"]) == len(answer["target_tokens"])
        assert len(answer["source_tokens"]) == answer["rules"][0]["span"][1]
        assert all(0 <= a <= b <= len(text) for a, b in answer["source_tokens"])
        assert all(0 <= a <= b <= len(answer["text"]) for a, b in answer["target_tokens"])


def test_the_text_of_ways_counts_towards_emptying_the_caches(monkeypatch):
    pair, noted = LanguagePair("de", "en", Engine(model_of(scfgjit.load()))), []
    service = Service(LanguagePairs([pair]), search_settings(), Limits(), 1)
    monkeypatch.setattr(service, "note_text", noted.append)
    request = SimpleNamespace(
        app=SimpleNamespace(state=SimpleNamespace(service=service)), headers={}
    )
    assert asyncio.run(explaining.ways(request, Phrase(before="der ", text="hund"))).ways
    assert noted == ["der hund"]


def test_ways_are_ranked_among_their_neighbours(server, demo_server):
    def best(running, before, text, after):
        return running.answer("/v1/ways", before=before, text=text, after=after, source="de")[
            "ways"
        ][0]

    assert best(demo_server, "", "einen", " apfel") == {"text": "an", "score": 0}
    assert best(demo_server, "", "einen", " hund") == {"text": "a", "score": 0}
    assert best(server, "Der ", "Hund", " läuft.")["text"] == "dog"
    assert best(server, "Ja. ", "Der Hund", " läuft.")["text"] == "The dog"


def test_pictures_escape_their_words(demo_server):
    pictures = demo_server.answer("/v1/translate", text="<b> hund", pictures=True)["pictures"]
    assert pictures.keys() == {"derivation", "chart"}
    assert all("&lt;b&gt;" in svg and "<b>" not in svg for svg in pictures.values())


def test_a_document_takes_corrections_and_a_budget(server):
    search = json.dumps({"glossary": {"Hund": "<pug>"}, "budget": 0})
    files = {"file": ("a.html", "<p>Der Hund läuft.</p>")}
    response = server.client.post("/v1/document", data={"search": search}, files=files)
    assert (response.text, response.headers["narrowed"]) == ("<p>The &lt;pug&gt; runs.</p>", "true")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"beam": 0}, "beam: "),
        ({"beam": 20_001}, "beam: "),
        ({"nbest": 101}, "nbest: "),
        ({"budget": -1}, "budget: "),
        ({"glossary": "terms.tsv"}, "glossary: "),
        ({"glossary": {"a": "b" * 301}}, "glossary: "),
        ({"glossary": {str(n): "b" for n in range(1001)}}, "glossary: "),
        ({"grammar": "a"}, "grammar: "),
        ({"text": "a" * 10_001}, "exceeds text limit"),
        ({"text": "a " * 401, "pictures": True}, "exceeds picture limit"),
        ({"text": "a" * 501, "nbest": 100}, "exceeds 100-best text limit (500)"),
        ({"source": "en"}, "no model translates from en"),
    ],
)
def test_refusals(demo_server, fields, cause):
    response = demo_server.post("/v1/translate", **{"text": "hund"} | fields)
    assert response.status_code == 400 and cause in response.json()["error"]


def test_text_is_only_text(write):
    secret, grammar = write("[X] ||| igel ||| secret ||| P=0\n"), write("[X] ||| a ||| b ||| P=0\n")
    config = write(f"formalism=scfg\ngrammar={grammar}\nadd_pass_through_rules=true\n", "cdec.ini")
    refused = command("serve", config, "--port", 0)
    assert refused.returncode == 1 and refused.stderr.endswith("give --pair SRC TGT\n")
    with serving(config, "--pair", "de", "en") as server:
        for text in (f'<seg grammar="{secret}"> igel </seg>', "((('x',0,1),),)", "x ||| y"):
            assert server.answer("/translate", q=text, source="de", target="en") == {
                "translatedText": text
            }


def test_the_description_has_every_route(server):
    paths = server.client.get("/openapi.json").json()["paths"]
    v1_paths = {"/v1/translate", "/v1/ways", "/v1/document", "/v1/models"}
    assert paths.keys() >= v1_paths | {"/translate", "/detect", "/translate_file", "/languages"}


WORDS = st.lists(st.sampled_from(["a", "bb", "ccc", "dd", "e"]), min_size=1, max_size=3)


@settings(max_examples=25)
@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=3), WORDS, WORDS)
def test_familiarity_equals_a_look_at_the_files(load, rules, in_lm, words):
    grammar = "".join(f"[X] ||| {' '.join(s)} ||| {' '.join(t)} ||| P=0\n" for s, t in rules)
    unigrams = [f"-1\t{word}\n" for word in {*in_lm, "<s>", "</s>", "<unk>"}]
    lm = f"\\data\\\nngram 1={len(unigrams)}\n\n\\1-grams:\n{''.join(unigrams)}\n\\end\\\n"
    engine, letters = Engine(model_of(load(grammar, lm))), len("".join(words))
    sides = [source[0] for source, _ in rules], in_lm
    shares = [sum(len(word) for word in words if word in side) / letters for side in sides]
    assert list(familiarity(engine, ", ".join(words).title())) == pytest.approx(shares)
