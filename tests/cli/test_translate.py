"""`scfgjit translate` on files and folders, and what no command may destroy or let run wild."""

import csv
import io
import os
import shutil

import filelock
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.evaluate.sweep_report import as_csv
from scfgjit.formats.io.spreadsheet_cells import guard_cell, unguard_cell
from scfgjit.text.glossary import read_glossary
from tests.cli.test_training import TEXT
from tests.helpers import refusal

DOG = "Der Hund läuft."


def catalogue(language):
    return f'msgid ""\nmsgstr "Language: {language}\\n"\n\nmsgid "{DOG}"\nmsgstr ""\n'


def test_a_run_ends_with_its_counts(run, raw_model, write):
    result = run("translate", raw_model, write(f"- {DOG}\n- Xyz\n", "a.txt"))
    assert result.out == "- The dog runs.\n- Xyz\n"
    assert result.err.endswith("translated 2 segments of 6 words; 1 came out unchanged\n")
    assert "there is nothing to translate" in run("translate", raw_model, write("{}", "a.json")).err


def test_a_folder(run, raw_model, write, tmp_path):
    (tmp_path / "po").mkdir()
    write(f'["{DOG}"]', "a.json")
    write(catalogue("en"), "po/en.po")
    write(catalogue("fr"), "po/fr.po")
    write('["le chien"]', "a_fr.json")
    write(b"\x89PNG", "picture.png")
    for _ in range(2):  # The second run does not take the first one's output for input.
        messages = run("translate", raw_model, tmp_path, "-o", tmp_path / "out").err
        assert "wrote 2 of 5 files" in messages and "French" in messages
    assert (tmp_path / "out/a.json").read_text() == '["The dog runs."]'
    assert "The dog runs." in (tmp_path / "out/po/en.po").read_text("utf-8")
    write("{", "broken.json")
    messages = run("translate", raw_model, tmp_path, "-o", tmp_path / "out", status=1).err
    assert "broken.json:1: this is not valid JSON" in messages and "wrote 2 of 6 files" in messages


def test_from_python(raw, write, tmp_path):
    path = write(f"a: {DOG}\n", "de.yml")
    assert raw.translate_document(path, tmp_path / "en.yml") == b"a: The dog runs.\n"
    assert (tmp_path / "en.yml").read_bytes() == b"a: The dog runs.\n"
    assert "would replace its source" in refusal(raw.translate_document, path, path)


def test_a_model_that_copies_gives_the_document_back(write):
    page = '<p>Xyz  <b>qx</b>z\n "qq" (zz).</p>'
    identity = scfgjit.train(pairs=[("a b", "a b"), ("b a", "b a"), ("a", "a")], raw=("de", "de"))
    assert identity.translate_document(write(page, "a.html")).decode() == page


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_an_output_keeps_its_mode(run, raw_model, write):
    path = write(catalogue("en"), "a.po")
    path.chmod(0o600)
    run("translate", raw_model, path, "-o", path)
    assert path.stat().st_mode & 0o777 == 0o600 and "The dog" in path.read_text("utf-8")


def test_an_output_replaces_neither_the_model_nor_the_glossary(run, raw_model, write, tmp_path):
    model = shutil.copytree(raw_model, tmp_path / "model")
    text, glossary = write(DOG, "a.txt"), write("hund\tpug\n")
    for command in (["translate", model, text], ["draw", model, "-i", text]):
        for name, output in [("model", model / "model.scfgjit"), ("glossary", glossary)]:
            result = run(*command, "--glossary", glossary, "-o", output, status=1)
            assert f"would replace the {name}" in result.err


def test_two_trainings_do_not_share_a_folder(run, tmp_path):
    with filelock.FileLock(tmp_path / "training.lock"):
        assert "another run is training" in run("train", *TEXT, "-o", tmp_path, status=1).err
    run("train", *TEXT, "-o", tmp_path)


def test_a_line_that_is_too_long_for_a_forest_or_a_list_is_refused(raw):
    sentence = "Der Hund bellt. "  # It is new to the memory, so it does not become one term.
    assert "1,004 tokens, and a forest may have 1,000" in refusal(raw.forest, sentence * 251)
    assert "a k-best list may have 10,000" in refusal(raw.nbest, sentence * 2501, 2)


@given(st.text("'=+-@ a"))
def test_a_cell_is_no_formula_and_reads_back(text):
    assert not guard_cell(text).lstrip().startswith(tuple("=+-@"))
    assert unguard_cell(guard_cell(text)) == text


def test_the_products_tables_guard_their_cells(write):
    rows = list(csv.reader(io.StringIO(as_csv([{"model": "=a", "score": -1.5}]))))
    assert rows[1] == ["'=a", "-1.5"]
    assert read_glossary(write("'=sum\t'-x\n'tis\ta\n")) == {"=sum": "-x", "'tis": "a"}
