"""A score, a p-value or a tuning run that means nothing says so, and a sound one says nothing."""

import json

import pytest

from tests.cli.test_training import CORPUS, DEV, TEXT

GOOD = [f"the ship {n} left port {n + 50} at {n + 100} today" for n in range(30)]
POOR = [line.replace("left", "quit") for line in GOOD]
CHINESE = ["这艘船今天早上离开了港口"] * 30
GRAMMAR = (
    "[X] ||| rot ||| red ||| Sound=1\n[X] ||| rot ||| rotten ||| Odd=1\n"
    "[X] ||| wein ||| wine ||| Sound=1\n"
)


@pytest.fixture
def text(write):
    """A function that writes a list of lines to a file, and returns its path."""
    return lambda lines, name=None: write("".join(f"{line}\n" for line in lines), name)


@pytest.mark.parametrize(
    ("lines", "reference", "cause"),
    [
        (POOR, [""] * 30, "every line of the reference is empty"),
        (POOR, ["", *GOOD[1:]], "the reference is empty on 1 of 30 lines"),
        ([""] * 30, GOOD, "every translation is empty"),
        (["", *POOR[1:]], GOOD, "the translation is empty on 1 of 30 lines"),
        (CHINESE, CHINESE, "--tokenize zh"),
        (["save as"] * 30, ["save as"] * 30, "every reference line is shorter than four words"),
        (["save as"] * 29 + POOR[:1], ["save as"] * 29 + GOOD[:1], "rests on the few others"),
        (["the ship"] * 30, GOOD, "no line has four words"),
        (POOR, ["das schiff lief heute aus"] * 30, "share hardly a word"),
        (POOR, [line.capitalize() for line in GOOD], "30 words miss the reference only by"),
        ([line.replace("the ship", "") for line in POOR], GOOD[1:] + GOOD[:1], "neighbouring"),
    ],
)
def test_scores(run, text, lines, reference, cause):
    assert cause in run("score", text(lines), text(reference)).err
    compared = run("score", text(lines), text(reference), "--compare", text(GOOD), "--samples", 9)
    assert cause in compared.err and "nan" not in compared.out


def test_sound_scores_get_no_warning(run, text):
    compared = run("score", text(POOR), text(GOOD), "--compare", text(GOOD), "--samples", 100)
    for done in compared, run("score", text(CHINESE), text(CHINESE), "--tokenize", "zh"):
        assert done.err.startswith("scfgjit: signatures: ") and done.err.count("\n") == 1


@pytest.mark.parametrize(
    ("first", "second", "min_p", "cause"),
    [
        (POOR, [f" {line}" for line in POOR], 1, "are identical"),
        (POOR, [line.replace("quit", "quiz") for line in POOR], 1, "have the same BLEU"),
        (POOR, GOOD[:3] + POOR[3:], 0.25, "differ on only 3 lines"),
        (POOR[:1], GOOD[:1], 1, "only 1 distinct line:"),
        (POOR[:2] * 15, GOOD[:2] * 15, 0, "only 2 distinct lines"),
        (POOR, GOOD, 0.1, "only 9 samples"),
    ],
)
def test_p_values(run, text, first, second, min_p, cause):
    files = text(first), text(GOOD[: len(first)]), "--compare", text(second)
    result = run("score", *files, "--samples", 9, "--json")
    assert cause in result.err and json.loads(result.out.splitlines()[1])["bleu_p"] >= min_p


def test_a_file_against_itself(run, text):
    result = run("score", (path := text(GOOD)), path, "--compare", path, "--samples", 9)
    assert "scored against itself" in result.err and result.out.count("(p = 1.000)") == 2


@pytest.fixture
def tune(run, write, text):
    """A function that runs `scfgjit tune` on a tiny grammar, and returns (weights, stderr)."""

    def tune(source, reference, *options, grammar=GRAMMAR):
        model = ["--grammar", write(grammar), "--weights", write("Odd 0.05\nPassThrough -9\n")]
        files = ["--source", text(source), "--reference", text(reference)]
        result = run("tune", *model, *files, "--threads", 1, *options)
        weights = dict(line.replace("=", " ").split() for line in result.out.splitlines())
        return {name: float(value) for name, value in weights.items()}, result.err

    return tune


@pytest.mark.parametrize("optimizer", ["mert", "mira"])
@pytest.mark.parametrize(
    ("source", "reference", "metric"),
    [
        ("rot", "red", "BLEU-1"),
        ("rot wein", "red wine", "BLEU-2"),
        ("rot wein 1 2", "red wine of 1", "BLEU-2"),
    ],
)
def test_tuning_uses_the_ngrams_that_can_match(tune, optimizer, source, reference, metric):
    weights, said = tune([source], [reference], "--optimizer", optimizer)
    assert weights["Sound"] > weights["Odd"] and f"the measure was {metric}," in said


@pytest.mark.parametrize(
    ("source", "reference", "options", "cause"),
    [
        ("rot wein", "vin rouge", [], "BLEU was 0 in every iteration"),
        ("rot wein", "RED WINE", [], "only by their case"),
        ("rot wein", "rot wein", [], "the reference equals the source"),
        ("rot wein", "", [], "every line of the reference is empty"),
        ("", "red wine", [], "every line of the source is empty"),
        ("rot wein", "rotten wine", [], "no iteration beat the starting weights"),
        ("rot wein", "red wine", ["--nbest", 1], "nothing to tune: --nbest 1"),
        ("rot wein", "red wine", ["--iterations", 0], "nothing to tune: --iterations is 0"),
        ("wein", "wine", [], "the k-best lists never vary"),
    ],
)
def test_tuning_that_gets_nowhere(tune, source, reference, options, cause):
    weights, said = tune([source], [reference], *options)
    assert cause in said and weights["Odd"] == 0.05


def test_translations_that_no_feature_tells_apart(tune):
    _, said = tune(["rot"], ["red"], grammar=GRAMMAR.replace("Sound", "Odd"))
    assert "no feature differs" in said


def test_the_features_of_a_sentences_own_grammar_are_tuned(tune, write):
    line = f'<seg grammar="{write(GRAMMAR)}">rot wein</seg>'
    weights, _ = tune([line], ["red wine"], grammar="[X] ||| bier ||| beer ||| Other=1\n")
    assert weights["Odd"] < 0


def test_a_dev_set_from_the_training_text(run, text, tmp_path):
    def dev(side):
        return text((CORPUS / f"train.{side}").read_text("utf-8").upper().splitlines()[:5])

    model, seen = tmp_path / "m", ["--dev-source", dev("de"), "--dev-target", dev("en")]
    assert "training text" not in run("train", *TEXT, *DEV, "-o", model).err
    leak = ["--lm-text", CORPUS / "dev.en"]
    assert "100% of its reference" in run("train", *TEXT, *DEV, *leak, "-o", model).err
    for _ in ("tuned", "kept"):
        said = run("train", *TEXT, *seen, "-o", model).err
        assert "100% of its source" in said and said.count("only 5 distinct lines") == 1


def test_enrichment_on_a_text_that_hardly_parses(run, write, text, tmp_path):
    source, target = text(["rot wein", "rot", "wein"]), text(["red wine", "rouge", "vin"])
    model = ["--grammar", write(GRAMMAR), "--passes", 1, "--no-propose", "-o", tmp_path / "m"]
    dev = ["--dev-source", source, "--dev-target", target]
    said = run("enrich", "--source", source, "--target", target, *model, *dev).err
    assert "parses only 1 of 3 pairs" in said and "in the training text" in said


def test_a_sweep_says_so_again_from_its_journal(run, text, tmp_path):
    files = ["--source", text(["der hund"]), "--reference", text(["le chien"])]
    for _ in ("decoded", "kept"):
        said = run("sweep", *files, "--beam", 1, "-o", tmp_path / "s.json").err
        for cause in ("1 distinct line", "four words", "hardly a word", "try --quality score"):
            assert cause in said
    assert "doubts" not in (tmp_path / "s.json").read_text()
