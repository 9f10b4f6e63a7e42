"""What is kept between runs depends on all that the result does."""

import shutil

import pytest

import scfgjit
from scfgjit.training import pipeline
from tests.cli.test_training import CORPUS, DEV, TEXT
from tests.helpers import model_of


def test_a_sweeps_journal(run, write, tmp_path):
    def is_perfect(word):
        """Sweep with a grammar that turns "dachs" into the word. Return whether BLEU is 100."""
        first = write("[N] ||| nichts ||| nothing |||\n", "first")
        second = write(f"[N] ||| dachs ||| {word} |||\n", "second")
        sentence = "der dachs hat einen apfel gegessen ."
        line = f'<seg grammar="{first}" grammar1="{second}">{sentence}</seg>'
        source, reference = write(line), write("the badger has eaten an apple .")
        files = ["--source", source, "--reference", reference, "-o", tmp_path / "s.csv"]
        return "BLEU 100.00" in run("sweep", *files, "--beam", 50).out

    assert [is_perfect(word) for word in ("otter", "badger", "otter")] == [False, True, False]
    assert len((tmp_path / "s.csv.journal").read_text().strip().splitlines()) == 2


def test_the_tuning_step(run, write, tmp_path):
    def is_kept(word):
        """Train with a dev grammar that has the word. Return whether tuning was skipped."""
        grammar = write(f"dachs [X] ||| {word} [X] ||| 1 1 1 1 |||\n", "grammar")
        source = write(f'<seg grammar="{grammar}">der dachs spielt .</seg>', "source")
        dev = ["--dev-source", source, "--dev-target", write("the badger plays .", "target")]
        return "tuning kept" in run("train", *TEXT, *dev, "-o", tmp_path / "m").out

    assert [is_kept(word) for word in ("otter", "otter", "badger")] == [False, True, False]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_finished_run_leaves_no_steps_and_is_not_repeated(run, tmp_path, monkeypatch):
    first = run("train", *TEXT, *DEV, "-o", tmp_path).out
    assert names_in(tmp_path) == ["model.scfgjit", "training.json"]
    monkeypatch.setattr(pipeline, "read_texts", None)  # so that any work fails
    second = run("train", *TEXT, *DEV, "-o", tmp_path, "--threads", 1, "--memory", 900).out
    assert "alignment kept" in second and "tuning kept" in second
    facts = [[line for line in out.split("\n") if "steps" not in line] for out in (first, second)]
    assert facts[0] == facts[1]


@pytest.mark.parametrize("change", ["option", "text", "model", "no model", "record", "keep steps"])
def test_a_finished_run_is_repeated_after_any_change(run, tmp_path, change):
    folder, target = tmp_path / "m", shutil.copy(CORPUS / "train.en", tmp_path / "train.en")
    flags = ["train", "--source", CORPUS / "train.de", "--target", target, "-o", folder]
    run(*flags)
    if change == "text":
        target.write_text(target.read_text("utf-8").replace("dog", "fox"), "utf-8")
    elif change == "model":
        run("compile", "-o", folder / "model.scfgjit")
    elif change == "no model":
        (folder / "model.scfgjit").unlink()
    elif change == "record":
        (folder / "training.json").write_text("[")
    flags += {"option": ["--order", 3], "keep steps": ["--keep-steps"]}.get(change, [])
    assert "kept" not in run(*flags).out
    assert (folder / "steps").exists() == (change == "keep steps")


def test_a_users_file_among_the_steps_stays(run, tmp_path):
    run("train", *TEXT, "-o", tmp_path, "--keep-steps")
    (tmp_path / "steps" / "notes.txt").write_text("mine")
    run("train", *TEXT, "-o", tmp_path)
    assert names_in(tmp_path / "steps") == ["notes.txt"]


def test_a_model_is_quantised_unless_the_user_says_no(run, tmp_path):
    for flags, is_quantised in (([], True), (["--no-quantize"], False), (["--quantize"], True)):
        run("train", *TEXT, "-o", tmp_path, *flags)
        model = model_of(scfgjit.load(tmp_path))
        assert bool(len(model.rules.codebook)) == (model.lms.value_bytes == 1) == is_quantised
