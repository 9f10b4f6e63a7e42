"""Learning and forgetting: what it changes, what it survives, and who can do it."""

import pickle
import random
import shutil
import sqlite3
import subprocess
import sys
import time

import pytest

import scfgjit
from tests.helpers import ROOT, command, refusal

PAIR = "Der Zauberer kauft das Buch.", "The wizard buys the book."
LINES = [
    PAIR[0],
    "Der Zauberer schläft.",
    "Die Frau hat den Zauberer gesehen.",
    "Der Hund kauft das Buch.",
    "Die Katze läuft heute.",
]


def answers(decoder):
    return [[(t.text, t.score) for t in decoder.nbest(line, 3)] for line in LINES]


def test_a_learned_pair_holds_at_once_and_lends_its_words(pupil):
    decoder, other = scfgjit.load(pupil), scfgjit.load(pupil)
    assert other.translate(LINES[1]).text == "The Zauberer sleeps."
    assert [path.name for path in pupil.iterdir()] == ["model.scfgjit"]
    compiled = (pupil / "model.scfgjit").read_bytes()
    decoder.learn(*PAIR)
    for each in (decoder, other, pickle.loads(pickle.dumps(decoder))):
        assert each.translate(PAIR[0]).text == PAIR[1]
        translation = each.translate(LINES[1])
        assert translation.text == "The wizard sleeps."
        (node,) = (node for node in translation.derivation.walk() if "wizard" in node.target)
        assert node.pair == scfgjit.Match(*PAIR, learned=True)
    assert (pupil / "model.scfgjit").read_bytes() == compiled


def test_a_correction_carries_over_to_a_similar_line(pupil):
    decoder = scfgjit.load(pupil)
    decoder.learn("Die Frau hat heute das Buch gesehen.", "Today the lady has spotted the book.")
    text = decoder.translate("Die Frau hat heute das Kind gesehen.").text
    assert text == "Today the lady has spotted the child."


def test_a_learned_word_is_not_taken_for_a_known_one_that_is_spelled_alike(pupil):
    decoder = scfgjit.load(pupil)
    decoder.learn("Die Frau kaufte das Buch.", "The woman purchased the book.")
    assert "purchased" in decoder.translate("Der Mann kaufte.").text


def test_the_latest_correction_wins_unless_the_context_is_the_same(pupil, write):
    decoder = scfgjit.load(pupil)
    for target, context in (("Open", "menu"), ("Ajar", ""), ("Frank", ""), ("Opened", "state")):
        decoder.learn("Offen", target, context)
    assert decoder.translate("Offen").text == "Frank"
    entries = "".join(f'msgctxt "{name}"\nmsgid "Offen"\nmsgstr ""\n\n' for name in ("menu", "new"))
    filled = decoder.translate_document(write(entries, "new.po")).decode()
    assert filled.index('msgstr "Open"') < filled.index('msgstr "Opened"')
    decoder.learn("Offen", "Ajar")
    assert decoder.translate("Offen").text == "Ajar"


def test_forgetting_restores_the_earlier_answers_exactly(pupil):
    decoder, other = scfgjit.load(pupil), scfgjit.load(pupil)
    untaught = answers(decoder)
    decoder.learn("Die Katze läuft.", "The kitty trots.")
    taught_once = answers(other)
    assert decoder.forget("Die Katze läuft.") == 1
    decoder.learn(*PAIR)
    decoder.learn("Die Katze läuft.", "The kitty trots.")
    decoder.learn(PAIR[0], "The mage gets the book.")
    assert untaught != taught_once != answers(other)
    assert decoder.forget(PAIR[0]) == 2
    assert answers(other) == answers(decoder) == taught_once
    assert decoder.forget(" Die Katze  läuft.") == 1 and decoder.forget("Die Katze läuft.") == 0
    assert answers(other) == untaught
    assert b"kitty" not in (pupil / "learned.sqlite").read_bytes()


def test_deleting_the_file_forgets_everything(pupil):
    decoder = scfgjit.load(pupil)
    untaught = answers(decoder)
    decoder.learn(*PAIR)
    (pupil / "learned.sqlite").unlink()
    assert answers(decoder) == untaught
    decoder.learn(*PAIR)
    assert scfgjit.load(pupil).translate(PAIR[0]).text == PAIR[1]


@pytest.mark.parametrize(
    ("pair", "cause"),
    [
        (("", "a"), "source is empty"),
        (("a", " \n"), "target is empty"),
        (("a", None), "must be a string"),
        (("a\ud800", "b"), "surrogate"),
        (("a " * 6000, "b"), "12,000 characters"),
    ],
)
def test_a_pair_that_cannot_be_learned(pupil, pair, cause):
    assert cause in refusal(scfgjit.load(pupil).learn, *pair)
    assert not (pupil / "learned.sqlite").exists()


@pytest.mark.parametrize(
    "pair", [("<b></b>", "x"), ("a\0b", "c\0"), ("Hund " * 900, "dog"), ("%s", "<br>")]
)
def test_an_odd_pair_holds_too(pupil, pair):
    scfgjit.load(pupil).learn(*pair)
    translation = scfgjit.load(pupil, confidences=True).translate(pair[0])
    assert translation.text == pair[1] and translation.derivation.to_dict()


def test_a_model_that_cannot_learn_says_why(pupil, demo):
    assert "only from raw text" in refusal(demo.learn, *PAIR)
    released = scfgjit.load(ROOT / "tests/stored/version-2-raw.scfgjit")
    assert "earlier version" in refusal(released.learn, *PAIR)
    single = (pupil / "model.scfgjit").rename(pupil / "single.scfgjit")
    assert "no folder" in refusal(scfgjit.load(single).learn, *PAIR)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 2", "newer version"),
        ("PRAGMA application_id = 1", "does not hold learned pairs"),
        ("DROP TABLE pairs", "cannot read"),
        ("UPDATE pairs SET links = '99-99 x'", "damaged"),
        ("UPDATE pairs SET links = '99-99'", "damaged"),
    ],
)
def test_a_file_that_cannot_be_used(pupil, statement, cause):
    scfgjit.load(pupil).learn(*PAIR)
    connection = sqlite3.connect(pupil / "learned.sqlite", isolation_level=None)
    connection.execute(statement)
    connection.close()
    message = refusal(lambda: scfgjit.load(pupil).translate(LINES[1]))
    assert cause in message and "learned.sqlite" in message


def test_the_first_format_of_learned_pairs_opens(pupil):
    shutil.copy(ROOT / "tests/stored/learned-1.sqlite", pupil / "learned.sqlite")
    assert scfgjit.load(pupil).translate(LINES[1]).text == "The wizard sleeps."


def test_the_command_learns_exports_and_forgets(pupil, write, tmp_path):
    untaught = answers(scfgjit.load(pupil))
    reviewed = write(
        f'msgctxt "tale"\nmsgid "{PAIR[0]}"\nmsgstr "{PAIR[1]}"\n\n'
        'msgid "<&> Ende\\n"\nmsgstr " =End\\n"\n\n#, fuzzy\nmsgid "Hund"\nmsgstr "unchecked"\n',
        "reviewed.po",
    )
    said = command("learn", pupil, "--pairs", reviewed, "--export", tmp_path / "out.tmx").stderr
    assert "skipped 1 as awaiting review" in said and "learned 2 pairs" in said
    assert "learned 0 pairs" in command("learn", pupil, "--pairs", reviewed).stderr
    match = scfgjit.load(pupil).matches("<&> Ende\n")[0]
    assert (match.target, match.file, match.line) == (" =End\n", "reviewed.po", 5)
    taught = answers(scfgjit.load(pupil))
    assert "forgot 2 pairs" in command("learn", pupil, "--forget", reviewed).stderr
    assert answers(scfgjit.load(pupil)) == untaught
    assert command("learn", pupil, "--pairs", tmp_path / "out.tmx").returncode == 0
    decoder = scfgjit.load(pupil)
    assert answers(decoder) == taught and decoder.matches(PAIR[0])[0].context == "tale"
    assert decoder.translate("<&> Ende\n").text == " =End\n"
    assert "forgot 1 pair" in command("learn", pupil, "--forget", write(PAIR[0] + "\n")).stderr


def test_a_bad_file_changes_nothing(pupil, write):
    good = write("\t".join(PAIR) + "\n", "good.tsv")
    bad = write("de\ten\nHund\tdog\n" + "Hund " * 3000 + "\tdog\n", "bad.tsv")
    finished = command("learn", pupil, "--pairs", good, bad)
    assert finished.returncode == 1 and "bad.tsv:3: the pair cannot be learned" in finished.stderr
    assert not (pupil / "learned.sqlite").exists()
    scfgjit.load(pupil).learn(*PAIR)
    assert command("learn", pupil, "--export", pupil / "learned.sqlite").returncode == 1


def test_compiling_embeds_the_pairs_into_one_file(pupil, tmp_path):
    decoder = scfgjit.load(pupil)
    untaught = answers(decoder)
    decoder.learn(*PAIR)
    taught = answers(decoder)
    (tmp_path / "new").mkdir()
    for output in (
        tmp_path / "one.scfgjit",
        tmp_path / "new/model.scfgjit",
        pupil / "model.scfgjit",
    ):
        assert command("compile", pupil, "-o", output).returncode == 0
        assert answers(scfgjit.load(output)) == taught
    for folder in (tmp_path / "new", pupil):
        assert scfgjit.load(folder).forget(PAIR[0]) == 1
        assert answers(scfgjit.load(folder)) == untaught


@pytest.mark.parametrize("is_embedded", [False, True])
def test_training_again_keeps_the_pairs(pupil, is_embedded, caplog):
    running = scfgjit.load(pupil)
    running.learn(*PAIR)
    if is_embedded:
        command("compile", pupil, "-o", pupil / "model.scfgjit")
        (pupil / "learned.sqlite").unlink()
    scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", output=pupil, tm=False)
    assert "kept but not used" in caplog.text
    retrained = scfgjit.train(pairs=ROOT / "data/corpus/pairs.tsv", output=pupil, subwords=60)
    retrained.learn("Die Hexe läuft.", "The witch runs.")
    for decoder in (retrained, running):
        assert decoder.translate(PAIR[0]).text == PAIR[1]
        assert decoder.translate("Die Hexe läuft.").text == "The witch runs."
    assert running.translate("Die Hexe schläft.").text == "The witch sleeps."


FULL_DISK = """
import resource, signal, sys, scfgjit
decoder = scfgjit.load(sys.argv[1])
decoder.learn("Hund 0", "dog 0")
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, resource.RLIM_INFINITY))
try:
    for number in range(1, 1000):
        decoder.learn(f"Hund x{number}", f"dog {number} " * 50)
except scfgjit.ScfgjitError as error:
    print(number, error)
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
decoder.learn("Katze danach", "cat afterwards")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_full_disk_loses_no_acknowledged_pair(pupil):
    finished = subprocess.run(
        [sys.executable, "-c", FULL_DISK, pupil], capture_output=True, text=True, cwd=ROOT
    )
    failed, message = finished.stdout.split(" ", 1)
    assert int(failed) > 5 and "cannot store the learned pairs" in message
    decoder = scfgjit.load(pupil)
    for number in range(1, int(failed)):
        assert decoder.matches(f"Hund x{number}")[0].target == f"dog {number} " * 50
    assert decoder.forget(f"Hund x{failed}") == 0
    assert decoder.translate("Katze danach").text == "cat afterwards"


LEARNER = """
import itertools, sys, scfgjit
decoder, name = scfgjit.load(sys.argv[1]), sys.argv[2]
for number in itertools.count() if name == "Opfer" else range(60):
    word = name + "".join(chr(97 + int(digit)) for digit in str(number))
    decoder.learn(f"Der {word} läuft.", f"The {word}ling runs.")
    print(word, flush=True)
    assert decoder.translate(f"Der {word} läuft.").text == f"The {word}ling runs."
    assert decoder.translate(f"Der {word} schläft.").text
"""


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 20))]
)
def test_four_processes_lose_nothing_though_one_is_killed(pupil, seed):
    def start(name):
        arguments = [sys.executable, "-c", LEARNER, pupil, name]
        return subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, cwd=ROOT)

    victim, *others = map(start, ("Opfer", "Ann", "Bob", "Cyd"))
    words = [process.stdout.readline().strip() for process in (victim, *others)]
    time.sleep(random.Random(seed).uniform(0, 0.3))
    assert victim.poll() is None
    victim.kill()
    for process in (victim, *others):
        with process:
            words += process.stdout.read().split()
    assert [process.returncode for process in others] == [0, 0, 0] and len(words) > 180
    decoder = scfgjit.load(pupil)
    assert all(decoder.translate(f"Der {w} läuft.").text == f"The {w}ling runs." for w in words)
