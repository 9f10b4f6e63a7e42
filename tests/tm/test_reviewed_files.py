"""Learning from the files that reviewers hand back, and taking those files back."""

import pytest

import scfgjit
from scfgjit.cli import main
from tests.helpers import ROOT, refusal

XLIFF = '<xliff><file source-language="de" target-language="en"><body>{}</body></file></xliff>'
UNITS = {
    'Jetzt <g id="a">schläft</g> der Hund': '<g id="a">Asleep</g> is the dog, not awake',
    '<x id="1"/> sieht <x id="2"/>': '<x id="2"/> is seen by <x id="1"/>',
}


def learn(*arguments):
    return main.run(["learn", *map(str, arguments)])


def units(with_targets):
    return "".join(
        f"<trans-unit><source>{source}</source>"
        + (f"<target>{target}</target>" if with_targets else "")
        + "</trans-unit>"
        for source, target in UNITS.items()
    )


@pytest.mark.parametrize("is_trained", [False, True])
def test_inline_tags_come_back_where_they_were_approved(pupil, write, is_trained):
    reviewed = write(XLIFF.format(units(True)), "reviewed.xlf")
    if is_trained:
        scfgjit.train(pairs=[ROOT / "data/corpus/pairs.tsv", reviewed], output=pupil)
    else:
        assert learn(pupil, "--pairs", reviewed) == 0
    text = scfgjit.load(pupil).translate_document(write(XLIFF.format(units(False)), "new.xlf"))
    assert all(target in text.decode() for target in UNITS.values())


def test_numbered_arguments_keep_their_roles(pupil):
    decoder = scfgjit.load(pupil)
    decoder.learn("%s wurde gelöscht von %s", "%2$s has deleted %1$s")
    line = "{file} wurde gelöscht von {user}"
    assert decoder.translate(line).text == "{user} has deleted {file}"


def test_a_file_with_contexts_is_learned_once_and_forgotten_by_context(pupil, write, capsys):
    entries = [f'msgctxt "{c}"\nmsgid "Zork"\nmsgstr "{t}"\n\n' for c, t in ("aA", "bB", "cB")]
    reviewed = write("".join(entries), "all.po")
    for count in (3, 0):
        assert learn(pupil, "--pairs", reviewed) == 0
        assert f"learned {count} pairs" in capsys.readouterr().err
    assert learn(pupil, "--forget", write(entries[2], "one.po")) == 0
    assert scfgjit.load(pupil).forget("Zork") == 2


def test_the_export_has_only_the_last_correction_and_replaces_no_other_file(pupil, write, tmp_path):
    for target in ("Old", "New"):
        scfgjit.load(pupil).learn("Zork", target)
    assert learn(pupil, "--export", tmp_path / "all.tmx") == 0
    assert "New" in (text := (tmp_path / "all.tmx").read_text()) and "Old" not in text
    assert learn(pupil, "--export", kept := write("kept", "a.po")) == 1
    assert kept.read_text() == "kept"


def test_a_bad_pair_stops_the_forgetting_too(pupil, write):
    scfgjit.load(pupil).learn("Zork", "Zap")
    overlong = write(f"{'a' * 10_001}\tb\n", "long.tsv")
    assert learn(pupil, "--forget", write("Zork\n", "list.txt"), "--pairs", overlong) == 1
    assert scfgjit.load(pupil).translate("Zork").text == "Zap"


def test_learned_pairs_do_not_pass_to_another_language(pupil):
    scfgjit.load(pupil).learn("Zork", "Zap")
    message = refusal(scfgjit.train, pairs=[("Hund", "chien")], raw=("de", "fr"), output=pupil)
    assert "learned pairs from de to en" in message


def test_a_term_is_sought_among_the_words_of_an_approved_translation(pupil):
    scfgjit.load(pupil).learn("Kunst beginnt", "Start it")
    for term, is_obeyed in (("art", False), ("start", True)):
        text = scfgjit.load(pupil, glossary={"Kunst": term}).translate("Kunst beginnt").text
        assert (text == "Start it") == is_obeyed


def test_new_words_are_learned_after_enrichment_has_added_some(pupil, write, tmp_path):
    texts = "Der Hund läuft.\nDer Gnom bellt.\n", "The dog runs.\nThe gnome barks loudly.\n"
    source, target = map(write, texts, ("de", "en"))
    arguments = "enrich", pupil, "--source", source, "--target", target, "-o", tmp_path / "rich"
    assert main.run([*map(str, arguments)]) == 0
    decoder = scfgjit.load(tmp_path / "rich")
    decoder.learn("Der Zauberer läuft.", "The wizard runs.")
    assert decoder.translate("Der Zauberer schläft.").text == "The wizard sleeps."
