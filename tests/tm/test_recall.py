"""What a model does with the pairs of its training: exact matches, close ones, and evidence."""

import json
import pickle

import polib
import pytest

import scfgjit
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, search_settings
from tests.helpers import ROOT, command, near, refusal

HEADER = """msgid ""
msgstr "Language: en\\nX-Source-Language: de\\nContent-Type: text/plain; charset=UTF-8\\n"
"Plural-Forms: nplurals=3; plural=n==1 ? 0 : n<5 ? 1 : 2;\\n"
"""
LONG = " ".join(f"Hund{n} läuft" for n in range(300))
ENTRIES = [  # context, source, targets
    (None, "Der Hund läuft schnell weg.", ["Off  runs the hound!"]),
    (None, "Der Hund läuft schnell weg. ", ["With a blank. "]),
    ("menu", "Offen", ["Open up"]),
    ("state", "Offen", ["Opened"]),
    ("door", "Offen", ["Opened"]),
    (None, "Erste Zeile\n\tzweite Zeile\n", ["first line\n\tsecond\xa0line\n"]),
    (None, "Nur eine Zeile", ["two\nlines"]),
    (None, "_Speichern unter", ["Save _As"]),
    (None, "%s hat %d Bücher aus 2019 verloren", ["%d books of 2019 were lost by %s"]),
    (None, "Seite 7", ["page seven"]),
    (None, "Klick <b>hier</b>", ["<b>Here</b> is the place"]),
    (None, "%d Datei", ["one file", "a few: %d", "many: %d"]),
    (None, "→", ["->"]),
    (None, LONG, ["overlong"]),
]


def catalogue(is_filled):
    entries = []
    for context, source, targets in ENTRIES:
        texts = targets if is_filled else [""] * len(targets)
        entry = polib.POEntry(msgid=source, msgctxt=context, flags=["c-format"] * ("%" in source))
        if len(texts) > 1:
            entry.msgid_plural, entry.msgstr_plural = source + "en", dict(enumerate(texts))
        else:
            entry.msgstr = texts[0]
        entries.append(str(entry))
    return "\n".join([HEADER, *entries])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("memory")
    (folder / "app.po").write_text(catalogue(is_filled=True), "utf-8")
    scfgjit.train(
        pairs=[ROOT / "data/corpus/pairs.tsv", folder / "app.po"], output=folder / "model"
    )
    return folder / "model"


@pytest.fixture(scope="module")
def decoder(folder):
    return scfgjit.load(folder)


def test_every_pair_of_the_corpus_comes_back_as_it_was_approved(raw):
    rows = (ROOT / "data/corpus/pairs.tsv").read_text("utf-8").splitlines()[1:]
    approved = {}
    for source, target in (row.split("\t") for row in rows):
        approved.setdefault(source, []).append(target)
    assert all(raw.translate(source).text in targets for source, targets in approved.items())


def test_pairs_that_were_held_out_are_remembered_but_never_find_themselves(tmp_path):
    nouns = [f"{a}{b}{c}x" for a in "bdfgk" for b in "aeiou" for c in "lmnprstvwz"]
    pairs = [
        (f"{verb} {noun}", f"{noun}o {verb}t") for noun in nouns for verb in ("geh", "sieh", "nimm")
    ]
    decoder = scfgjit.train(pairs=pairs, raw=("de", "en"), output=tmp_path, iterations=1)
    assert "75 skipped as the dev set" in (tmp_path / "training.json").read_text()
    engine = Engine(ModelRequest(tmp_path).open())
    for source, target in pairs[::7]:
        translation = decoder.translate(source)
        assert (translation.text, translation.features["ExactMatch"]) == (target, 1)
        assert translation.alignment == [(0, 1), (1, 0)]
        tuning = engine.decode(source, Request(search_settings(), InputOptions(keeps_tokens=True)))
        assert source not in [match.source for match in tuning.candidates[0].matches()]
    sure, copied = scfgjit.load(tmp_path, confidences=True).translate("geh qqqq").confidences[:2]
    assert min(sure, copied) < 0.5 < max(sure, copied)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        *((source, targets[0]) for context, source, targets in ENTRIES if context is None),
        ("Offen", "Opened"),  # the most frequent
        ("\tOffen\n", "\tOpened\n"),
        ("Erste Zeile zweite Zeile", "first line second\xa0line"),
        ("{name} hat %i Bücher aus 1848 verloren", "%i books of 1848 were lost by {name}"),
        ("Klick <i>hier</i>", "<i>Here</i> is the place"),
        ("Die Katze schläft. Der Hund läuft schnell weg.", "The cat sleeps. Off  runs the hound!"),
    ],
    ids=lambda text: text[:20],
)
def test_an_approved_line(decoder, line, text):
    translation = decoder.translate(line)
    assert translation.text == text
    assert translation.score == near(
        sum(decoder.weights[n] * v for n, v in translation.features.items())
    )


def test_a_number_that_the_target_lacks_is_not_passed_over(decoder):
    assert "8" in decoder.translate("Seite 8").text


def test_a_glossary_overrules_the_memory_only_where_they_disagree(folder):
    line = "Der Hund läuft schnell weg."
    assert "poodle" in scfgjit.load(folder, glossary={"Hund": "poodle"}).translate(line).text
    agreeing = scfgjit.load(folder, glossary={"Hund": "hound"})
    assert agreeing.translate(line).text == "Off  runs the hound!"


def test_a_list_starts_with_the_approved_translation(decoder):
    first, *others = decoder.nbest("Der Hund läuft schnell weg.", 4, distinct=True)
    assert first.text == "Off  runs the hound!" and len(others) == 3
    assert first.score > others[0].score >= others[1].score
    assert all(not other.features["ExactMatch"] and other.derivation.children for other in others)


def test_decode_keeps_one_line_for_each_line(folder):
    assert (
        command("decode", folder, stdin="Nur eine Zeile\nOffen\n").stdout == "two lines\nOpened\n"
    )
    line = "Der Hund läuft schnell weg.\n"
    assert command("decode", folder, "--no-tm", stdin=line).stdout.startswith("The dog")


def test_the_memory_can_be_left_unused_or_unmade(folder, tmp_path):
    line = "Der Hund läuft schnell weg."
    unused = scfgjit.load(folder, tm=False)
    assert unused.translate(line).text != "Off  runs the hound!" and unused.matches(line) == []
    assert "tm=False" in refusal(unused.learn, "a", "b")
    without = scfgjit.train(pairs=[folder.parent / "app.po"] * 3, output=tmp_path, tm=False)
    assert without.matches(line) == [] and "MatchRules" not in without.weights
    memory = ModelRequest(tmp_path).open().memory
    assert sum(len(vector) for _, vector in memory.vectors()) == 0
    assert "--no-tm" in refusal(without.learn, "a", "b")


def test_matches_say_how_close_they_are_and_where_they_stand(decoder):
    line = catalogue(is_filled=True).split("\n").index('msgid "Der Hund läuft schnell weg."') + 1
    exact = decoder.matches("Der Hund läuft schnell weg.")[0]
    assert (exact.target, exact.line, exact.percent) == ("Off  runs the hound!", line, 100)
    assert exact.file.endswith("app.po") and not exact.learned
    assert decoder.matches("der hund läuft schnell weg.")[0].percent == 99
    close = decoder.matches("Der Mann läuft schnell weg.")
    assert close[0].percent == 83 and close == sorted(close, key=lambda match: -match.percent)
    assert decoder.matches("Qqq zzz") == decoder.matches("") == []


def test_each_rule_names_a_pair_that_has_its_words(decoder):
    translation = decoder.translate("Die Frau hat den Hund und Qqq heute gesehen.")
    rules = [node for node in translation.derivation.walk() if node.label == "X"]
    assert [node.source for node in rules if not node.pair] in ([["Qqq"]], [["und"], ["Qqq"]])
    for node in filter(lambda node: node.pair, rules):
        for side, text in ((node.source, node.pair.source), (node.target, node.pair.target)):
            assert all(word.strip("￭").lower() in text.lower() for word in side if word[0] != "[")
    copy = pickle.loads(pickle.dumps(translation))
    assert copy.matches == translation.matches != []
    assert copy.derivation.to_dict() == translation.derivation.to_dict()


def test_json_has_the_matches_and_the_pairs(folder):
    printed = json.loads(
        command("decode", folder, "--json", "--confidences", stdin="Offen\n").stdout
    )
    assert printed["matches"][0]["target"] == "Opened" and printed["confidence"] == 1
    assert '"pair": {"source": "Offen", "target": "Opened"' in json.dumps(printed["derivation"])


def test_a_catalogue_is_filled_by_context_and_plural_form(decoder, write):
    filled = polib.pofile(decoder.translate_document(write(catalogue(False), "new.po")).decode())
    assert [list(e.msgstr_plural.values()) or [e.msgstr] for e in filled] == [e[2] for e in ENTRIES]
    assert all(e.fuzzy and e.tcomment.startswith("scfgjit: 100% match, from ") for e in filled)


def test_a_catalogue_gets_no_directive_that_its_program_lacks(pupil, write):
    decoder = scfgjit.load(pupil)
    decoder.learn("%d Hunde", "%d %s dogs")
    path = write(HEADER + '\n#, c-format\nmsgid "%d Hunde"\nmsgstr ""\n', "new.po")
    assert " %s" not in polib.pofile(decoder.translate_document(path).decode())[0].msgstr


def test_comments_name_the_match_and_the_doubtful_words_once(decoder, write):
    entry = '\n# mine\n#. theirs\n#: a.c:1\nmsgid "Der Qqq läuft schnell weg."\nmsgstr ""\n'
    path = write(HEADER + entry, "new.po")
    first = decoder.translate_document(path, path)
    assert decoder.translate_document(path, path, redo_fuzzy=True) == first
    lines = first.decode().split("\n\n")[1].split("\n")
    assert lines[0] == "# mine" and lines[3:6] == ["#. theirs", "#: a.c:1", "#, fuzzy"]
    assert lines[1].startswith("# scfgjit: 83% match, from ")
    assert lines[1].endswith(": Der Hund läuft schnell weg.")
    assert lines[2].startswith("# scfgjit: doubtful: ") and "Qqq" in lines[2]


@pytest.mark.parametrize(
    ("document", "note"),
    [
        (
            '<xliff version="1.2"><file source-language="de"><body><trans-unit id="1">'
            "<source>{}</source><note>mine</note></trans-unit></body></file></xliff>",
            '<note>mine</note><note from="scfgjit">83% match',
        ),
        (
            '<xliff version="2.0" srcLang="de"><file id="f"><unit id="1">'
            "<segment><source>{}</source></segment></unit></file></xliff>",
            '<unit id="1"><notes><note category="scfgjit">83% match',
        ),
    ],
)
def test_xliff_gets_the_same_as_notes(decoder, write, document, note):
    path = write(document.format("Der Qqq läuft schnell weg."), "new.xlf")
    first = decoder.translate_document(path, path).decode()
    assert note in first and first.count("doubtful: ") == 1
    assert decoder.translate_document(path, redo_fuzzy=True).decode() == first
