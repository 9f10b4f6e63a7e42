"""A script that called a peer can call us."""

import pytest

from scfgjit.export.cdec import export_cdec
from scfgjit.export.moses import export_moses
from tests.helpers import command, model_of

LINES = 'hund\n<seg id="7">ein hund |||</seg>\n'


def test_as_moses_tuner_calls_it(demo, tmp_path, write):
    config, lists = export_moses(model_of(demo), tmp_path, None), tmp_path / "lists"
    shown = command("-f", config, "-inputtype", 0, "-show-weights").stdout.splitlines()
    shown.remove("UnknownWordPenalty0 UNTUNEABLE")
    weights = " ".join([*shown[:-1], "LM0= 0"])
    done = command(
        "-v", 0, "-threads", "all", "-cube-pruning-pop-limit", 50, "-config", config, "-q",
        "-weight-overwrite", weights, "-n-best-list", lists, 2, "distinct",
        "-input-file", write(LINES + "ein apfel\n"),
    )  # fmt: skip
    assert (done.stdout, done.stderr) == ("dog\na dog |||\na apple\n", "")
    rows = [line.split(" ||| ") for line in lists.read_text().splitlines()]
    assert [(row[0], row[1]) for row in rows[1:3]] == [
        ("0", "hound"),
        ("7", "a dog " + "&#124;" * 3),
    ]
    for _, _, features, _ in rows:
        assert [w for w in features.split() if "=" in w] == [line.split()[0] for line in shown]


def test_as_cdec_is_called(demo, tmp_path, write):
    config = export_cdec(model_of(demo), tmp_path, None)
    weights = write("Prob -1\nLanguageModel 0\n")
    done = command("-c", config, "-w", weights, "-k", 1, "-r", "-q", stdin=LINES)
    assert [line.split(" ||| ")[0] for line in done.stdout.splitlines()] == ["0", "7"]
    _, text, features, score = done.stdout.splitlines()[0].split(" ||| ")
    assert text == "hound" and f"Prob={-float(score):.7g}" in features  # no other weight is left


def test_an_encoding_and_escapes():
    stdin = "läuft &amp;\n".encode("latin-1")
    assert command("--encoding", "latin-1", "--unescape", stdin=stdin).stdout == b"runs &\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-fast"], "-fast is not supported"),
        (["-feature-add", "x"], "-feature-add: this flag changes a moses.ini"),
        (["-placeholder-factor", "1"], "use a model without factors"),
        (["-xml-input", "inclusive"], "exclusive forces"),
        (["-stack"], "needs a value"),
        (["-threads", "many"], "-threads: 'many' is not a whole number"),
        (["-output-format", "%s", "--json"], "cannot go with --json"),
        (["-n-best-list", "f"], "takes FILE K"),
        (["a", "-f", "b"], "two models"),
        (["--encoding", "base64"], "unknown encoding"),
    ],
)
def test_bad_flags(run, flags, cause):
    assert cause in run("decode", *flags, status=1).err
