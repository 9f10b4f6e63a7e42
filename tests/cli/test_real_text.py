"""Tests of the commands on raw text: documents, files of pairs, and scores."""

import itertools
import json
import logging

import pytest

import scfgjit
from tests.helpers import ROOT, refusal

PAIRS = ROOT / "data/corpus/pairs.tsv"
ROWS = [line.split("\t") for line in PAIRS.read_text("utf-8").splitlines()[1:]]


def test_a_document(run, write, raw_model, tmp_path):
    page = write("<p>Der Hund hat <a href=x>das Buch</a> gesehen.<br>&lt;b&gt;</p>", "a.html")
    run("translate", raw_model, page, "-o", tmp_path / "b.html")
    wanted = "<p>The dog has seen <a href=x>the book</a>.<br>&lt;b&gt;</p>"
    assert (tmp_path / "b.html").read_text() == wanted
    assert "would replace its source" in run("translate", raw_model, page, "-o", page, status=1).err


def test_a_tokenised_model_translates_between_the_tags(run, write, tmp_path):
    run("compile", "-o", tmp_path / "demo")
    page = write("der hund **läuft**\n", "a.md")
    printed = run("translate", tmp_path / "demo", page, "-o", tmp_path / "b.md")
    assert (tmp_path / "b.md").read_text() == "the dog **runs**\n" and "tokenised" in printed.err


def test_the_form_of_the_pairs_does_not_change_the_model(run, write, tmp_path):
    rows = ["Meine Sätze;", ";", "Deutsch;Englisch", *(f'"{a}";{b}' for a, b in ROWS), ";"]
    sheet = write("\r\n".join(rows).encode("cp1252"))
    # A translation memory would differ, since it names each pair's file and line.
    run("train", "--pairs", sheet, "--encoding", "cp1252", "--no-tm", "-o", tmp_path / "m")
    run("train", "--pairs", PAIRS, "--no-tm", "-o", tmp_path / "clean")
    models = [(tmp_path / name / "model.scfgjit").read_bytes() for name in ("m", "clean")]
    assert models[0] == models[1]


def test_a_dev_set_is_held_out_if_there_is_enough(run, write, tmp_path):
    row_pairs = itertools.islice(itertools.combinations(ROWS[:40], 2), 600)
    pairs = write("".join(f"{a[0]} {b[0]}\t{a[1]} {b[1]}\n" for a, b in row_pairs))
    options = "--raw", "de", "en", "--iterations", 1, "--max-span", 4
    printed = run("train", "--pairs", pairs, *options, "-o", tmp_path / "m")
    assert "60 pairs are held out" in printed.err
    assert "pairs: 540 used" in printed.out and "dev BLEU" in printed.out
    assert "stay untuned" in run("train", "--pairs", PAIRS, "-o", tmp_path / "n").err


def test_files_of_pairs_add_up_and_are_checked(run, write, tmp_path):
    turned = write("".join(f"{b}\t{a}\n" for a, b in ROWS[:9]) + "alone\t\n")
    dev = write("Das Kind sieht die Katze.\tThe child sees the cat.\n")
    printed = run("train", "--pairs", PAIRS, "--pairs", turned, "--dev-pairs", dev, "-o", tmp_path)
    assert f"{turned}: 100% of its pairs look swapped" in printed.err
    assert f"pairs: {len(ROWS) + 9} used, 1 skipped as untranslated" in printed.out
    assert "dev BLEU: 100" in printed.out


def test_one_table_as_both_sides_and_names_for_codes(run, tmp_path):
    sides = "--source", PAIRS, "--target", PAIRS
    printed = run("train", *sides, "--raw", "German", "en", "-o", tmp_path)
    assert "both source and target" in printed.err and "taking it as de" in printed.err
    assert scfgjit.load(tmp_path).translate("Der Hund läuft.").text == "The dog runs."


def test_other_commands_share_the_pipeline(run, write, raw_model, tmp_path):
    source, target = (write("".join(row[side] + "\n" for row in ROWS[-12:])) for side in (0, 1))
    texts = "--source", source, "--target", target
    printed = run("biparse", raw_model, *texts, "--json")
    parses = [json.loads(line) for line in printed.out.splitlines()]
    assert len(parses) == 12
    assert all(parse["derivations"] for parse in parses)
    run("enrich", raw_model, *texts, "--glue", "abc", "-o", tmp_path / "rich")
    best = scfgjit.load(tmp_path / "rich").translate("Die Katze sieht %d.")
    assert best.text == "The cat sees %d."
    assert "dev BLEU 100" in run("tune", raw_model, "--source", source, "--reference", target).err


def test_an_lm_of_plain_tokens_scores_raw_text(write):
    words = "".join(f"-1\t{word}\n" for word in ("<s>", "</s>", "the", "dog", "runs", "."))
    lm = write(f"\\data\\\nngram 1=7\n\n\\1-grams:\n-50\t<unk>\n{words}\n\\end\\\n")
    best = scfgjit.train(pairs=PAIRS, lm=lm, tm=False).translate("Der Hund läuft.")
    assert best.features["LanguageModel"] == pytest.approx(-5 * 2.302585)


def test_the_api_takes_lines(raw):
    source, target = zip(*ROWS)
    decoder = scfgjit.train(source, target, raw=("de", "en"))
    line = "Die Frau hat 3 Bücher gesehen."
    assert decoder.translate(line).score == raw.translate(line).score
    for options, message in [
        ({}, "give --pairs, or --source and --target"),
        ({"source": ["a", "b"], "target": ["c"]}, "target: the file has 1 lines, but source has 2"),
        ({"source": [1], "target": ["c"]}, "source takes a path or a list of strings, not int"),
        ({"pairs": [("a", "b", "c")]}, "pairs takes paths, or pairs"),
        ({"pairs": PAIRS, "colour": 1}, "train has no option 'colour'"),
        ({"source": source, "target": target, "subwords": 5}, "--subwords is for raw text"),
    ]:
        assert refusal(scfgjit.train, **options).startswith(message)


def test_scores_are_signed_and_show_damage(run, write, caplog):
    import sacrebleu

    lines, wanted = ["Could not open the file% s:% s"], ["Could not open the file %s: %s."]
    with caplog.at_level(logging.WARNING):
        score = scfgjit.score(lines, wanted, tokenize="13a")
    metric = sacrebleu.BLEU()
    assert score.bleu == pytest.approx(metric.corpus_score(lines, [wanted]).score)
    assert score.bleu_signature == str(metric.get_signature()) and "nc:6" in score.chrf_signature
    assert (score.placeholders, score.placeholders_kept) == (2, 0)
    assert "hypothesis:1: 2 of the reference's 2 placeholders are lost" in caplog.text
    assert scfgjit.score(write(lines[0]), [wanted, lines]).bleu == pytest.approx(100)
    assert "looks raw" in run("score", write("Yes, it is."), write("Yes, it is not.")).err
    assert "reference 1: the file has 2 lines" in refusal(scfgjit.score, ["a"], ["a", "b"])
