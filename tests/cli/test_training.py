"""The commands train and tune."""

import re
from pathlib import Path

import pytest

import scfgjit
from scfgjit.decoding.loading import demo_folder
from scfgjit.export.cdec import export_cdec
from scfgjit.export.moses import export_moses
from scfgjit.training import pipeline
from scfgjit.training.tuning.lists import Iteration
from tests.helpers import DEMO_INPUT, check_translation, model_of, near

CORPUS = demo_folder().parent / "corpus"
TEXT = ["--source", CORPUS / "train.de", "--target", CORPUS / "train.en"]
DEV = ["--dev-source", CORPUS / "dev.de", "--dev-target", CORPUS / "dev.en"]
UNSEEN, ITS_TRANSLATION = "die katze hat das buch gesehen .", "the cat has seen the book ."


def test_a_trained_model_translates_and_exports(run, tmp_path):
    assert "dev BLEU" in run("train", *TEXT, *DEV, "-o", tmp_path / "m").out
    assert UNSEEN not in (CORPUS / "train.de").read_text("utf-8")
    decoder = scfgjit.load(tmp_path / "m")
    best = decoder.translate(UNSEEN)
    assert best.text == ITS_TRANSLATION
    check_translation(decoder, UNSEEN, best)
    for export in (export_cdec, export_moses):
        exported = scfgjit.load(export(model_of(decoder), tmp_path / export.__name__, None))
        assert exported.translate(UNSEEN).score == near(best.score)


def test_a_model_of_raw_text_takes_and_gives_raw_text(run, write, tmp_path):
    def raw(name):
        lines = (CORPUS / name).read_text("utf-8").splitlines()
        return write("".join(f"{line.capitalize().replace(' .', '.')}\n" for line in lines))

    files = [raw(word.name) if isinstance(word, Path) else word for word in TEXT + DEV]
    assert "dev BLEU: 100" in run("train", *files, "--raw", "de", "en", "-o", tmp_path / "m").out
    best = scfgjit.load(tmp_path / "m").translate("Die Katze sieht Anna.")
    assert (best.text, best.derivation.span) == ("The cat sees Anna.", (0, 5))


def test_a_rerun_redoes_only_what_was_cut_off_or_changed(run, tmp_path, monkeypatch):
    def kept(*options):
        """Train, and return the steps whose results were kept from an earlier run."""
        printed = run("train", *TEXT, *DEV, "-o", tmp_path, "--keep-steps", *options).out
        steps = re.search("steps: (.*)", printed)[1]
        return [step.split()[0] for step in steps.split(", ") if step.endswith("kept")]

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "estimate_lm", interrupt)
        run("train", *TEXT, "-o", tmp_path, status=130)
    assert kept() == ["alignment", "rules"]
    model = (tmp_path / "model.scfgjit").read_bytes()
    assert kept("--threads", 1) == ["alignment", "rules", "lm", "model", "tuning"]
    assert (tmp_path / "model.scfgjit").read_bytes() == model
    assert kept("--order", 3) == ["alignment", "rules"]
    assert kept("--order", 3, "--max-gaps", 1) == ["alignment", "lm"]
    assert len(list((tmp_path / "steps").iterdir())) == 5


@pytest.mark.parametrize("optimizer", ["mert", "mira"])
def test_tuning_resumes_at_its_last_finished_iteration(run, tmp_path, monkeypatch, optimizer):
    def train(name, status=0):
        options = "--nbest", 2, "--iterations", 3, "--optimizer", optimizer, "-o", tmp_path / name
        return run("train", *TEXT, *DEV, *options, status=status).err

    def save_or_stop(iteration, path, save=Iteration.save):
        if "lists-2" in path.name:
            raise KeyboardInterrupt
        save(iteration, path)

    expected = re.findall("tuning iteration.*", train("whole"))
    with monkeypatch.context() as patch:
        patch.setattr(Iteration, "save", save_or_stop)
        train("resumed", 130)
    kept = [f"{line} (kept)" for line in expected[:2]]
    assert re.findall("tuning iteration.*", train("resumed")) == kept + expected[2:]
    whole, resumed = (tmp_path / name for name in ("whole", "resumed"))
    assert (whole / "model.scfgjit").read_bytes() == (resumed / "model.scfgjit").read_bytes()


def test_too_little_memory_earns_a_warning_and_the_same_model(run, tmp_path):
    assert "MB of disk" in run("train", *TEXT, "-o", tmp_path / "a", "--no-prune").err
    assert "is too little" in run("train", *TEXT, "-o", tmp_path / "b", "--memory", 1).err
    assert len({(tmp_path / name / "model.scfgjit").read_bytes() for name in "ab"}) == 1


def test_bad_pairs_are_skipped_and_counted(run, write, tmp_path):
    source, target = write("a b\n\na b c d e\na\n<s>\n"), write("u v\nu\nu v\nu v w\nu\n")
    limits = ["--max-length", 4, "--max-ratio", 2, "--alignment", write("0-0 1-1\n\n\n\n\n")]
    printed = run(
        "train", "--source", source, "--target", target, "-o", tmp_path / "m", *limits
    ).out
    assert (
        "1 used, 1 skipped as empty, 1 skipped as overlong, 1 skipped as mismatched, 1 skipped"
        in printed
    )
    assert scfgjit.load(tmp_path / "m").translate("b a").text == "v u"


def aligned_text(write, alignments):
    """Return the flags for a corpus with a pair of two words for each line of links."""
    source = write("".join(f"a{number} b\n" for number in range(len(alignments))))
    target = write("".join(f"u{number} v\n" for number in range(len(alignments))))
    alignment = write("".join(f"{links}\n" for links in alignments))
    return ["--source", source, "--target", target, "--alignment", alignment]


LINKS, TREE = "0-0 1-1", "(S (N u) (V v))"


def test_pairs_without_a_tree_or_links_are_counted_as_skipped(run, write, tmp_path):
    text = aligned_text(write, [LINKS, LINKS, LINKS, LINKS, "", ""])
    trees = write(f"{TREE}\n(())\n\n(S (-NONE- *))\n{TREE}\n(ROOT)\n")
    arguments = "train", *text, "--target-trees", trees, "-o", tmp_path / "m"
    first, resumed = run(*arguments), run(*arguments)
    assert "rules kept" in resumed.out
    for printed in (first, resumed):
        assert "pairs: 1 used, 2 skipped as unaligned, 3 skipped as unparsed\n" in printed.out
        assert f"{trees}: 4 of the 6 pairs have no tree; such a pair gives no rules" in printed.err
        assert f"{text[-1]}: 2 of the 6 pairs have no alignment link" in printed.err


def test_a_pair_without_a_tree_still_gives_phrases(run, write, tmp_path):
    trees = "--target-trees", write(f"{TREE}\n(())\n"), "--phrases"
    printed = run("train", *aligned_text(write, [LINKS] * 2), *trees, "-o", tmp_path / "m")
    assert "pairs: 2 used (1 without a tree, for phrases only)\n" in printed.out
    assert "1 of the 2 pairs has no tree; such a pair gives only phrases" in printed.err
    assert scfgjit.load(tmp_path / "m").translate("a1 b").text == "u1 v"


def test_a_few_pairs_without_links_are_counted_without_a_warning(run, write, tmp_path):
    printed = run("train", *aligned_text(write, [LINKS] * 10 + [""]), "-o", tmp_path / "m")
    assert "pairs: 10 used, 1 skipped as unaligned\n" in printed.out
    assert "no alignment link" not in printed.err


def test_ghkm_labels_unknown_words_like_rare_ones(run, write, tmp_path):
    trees = write("(S (N u) (V v))\n(S (N w) (V v))\n")
    texts = [
        "--source",
        write("b a\nb c\n"),
        "--target",
        write("u v\nw v\n"),
        "--alignment",
        write("0-1 1-0\n" * 2),
    ]
    run("train", *texts, "--target-trees", trees, "-o", tmp_path / "m")
    best = scfgjit.load(tmp_path / "m", weights={"Glue": -1000}).translate("b new")
    assert best.text == "new v"
    assert model_of(scfgjit.load(tmp_path / "m")).recipe.tables[0].max_span == 0


@pytest.mark.parametrize("optimizer", ["mert", "mira"])
def test_tuning_repairs_bad_weights(run, demo, write, tmp_path, optimizer):
    reference = write("".join(f"{demo.translate(line).text}\n" for line in DEMO_INPUT))
    bad = write("LanguageModel 0.01\nProb 0.1\nWordPenalty 0\nGlue -0.1\n")
    arguments = [
        "tune",
        "--weights",
        bad,
        "--source",
        demo_folder() / "input",
        "--reference",
        reference,
        "--optimizer",
        optimizer,
    ]
    run(*arguments, "-o", tmp_path / "tuned")
    assert run(*arguments, "--threads", 1).out == (tmp_path / "tuned").read_text()
    before, after = (
        scfgjit.load(weights=path).translate(DEMO_INPUT[1]).text
        for path in (bad, tmp_path / "tuned")
    )
    assert before != after == "the dog has eaten an apple ."


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--target", CORPUS / "dev.en"], "lines, but"),
        (["--alignment", CORPUS / "train.en"], "train.en:1: 'the' is not a link"),
        (["--dev-source", CORPUS / "dev.de"], "go together"),
        (["--unary"], "needs --target-trees"),
        (["--lm", "x", "--order", 3], "no use with --lm"),
        (["--lm", "missing"], "no such file"),
    ],
)
def test_bad_requests(run, tmp_path, options, cause):
    assert cause in run("train", *TEXT, "-o", tmp_path, *options, status=1).err
