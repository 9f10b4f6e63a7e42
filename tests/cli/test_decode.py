"""The command decode, run as a process: its output, its pipes and signals, and its messages."""

import json
import os
import signal
import subprocess
import sys

import pytest

import scfgjit
from tests.helpers import DEMO_INPUT, ROOT, command, near

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def start(*arguments, **streams):
    """Start `decode` with a pipe for each standard stream that is not given."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(
        [sys.executable, "-m", "scfgjit.decode", *map(str, arguments)], cwd=ROOT, **pipes | streams
    )


def ask(process, line):
    """Send a line to a running `decode`, and return its answer."""
    process.stdin.write(line.encode() + b"\n")
    process.stdin.flush()
    return process.stdout.readline().decode()


def test_one_line_out_per_line_in_whatever_the_locale(demo):
    demo.translate("hund")  # warms the cache
    text = "ein hund läuft .\r\n\n ||| [x] <s> 🙂 \na\u2028b\nhund"
    done = command("decode", stdin=text.encode(), env=os.environ | {"LC_ALL": "C"})
    assert done.stdout.decode() == "a dog runs .\n\n||| [x] <s> 🙂\na\u2028b\ndog\n"
    assert (done.returncode, done.stderr) == (0, b"")


def test_nbest_lines(demo):
    done = command("decode", "--nbest", 3, "--distinct", stdin="hund\nein hund läuft .\n")
    rows = [line.split(" ||| ") for line in done.stdout.splitlines()]
    assert [row[:2] for row in rows[:3]] == [["0", "dog"], ["0", "hound"], ["1", "a dog runs ."]]
    assert len(rows) == 5
    for _, _, features, score in rows:
        pairs = [pair.split("=") for pair in features.split()]
        assert float(score) == near(sum(demo.weights[name] * float(value) for name, value in pairs))


def test_moses_nbest_lines_group_dense_features_and_hide_untuned_ones(tmp_path):
    assert command("export", "--to", "moses", "-o", tmp_path).returncode == 0
    features = command("decode", tmp_path, "--nbest", 1, stdin="hund x\n").stdout.split(" ||| ")[2]
    names = [token for token in features.split() if token.endswith("=")]
    assert names == [
        "WordPenalty0=",
        "PhrasePenalty0=",
        "TranslationModel0=",
        "TranslationModel1=",
        "LM0=",
    ]


def test_json(demo):
    done = command("decode", "--json", "--threads", 2, stdin="\n".join(DEMO_INPUT))
    for number, (line, output) in enumerate(zip(DEMO_INPUT, done.stdout.splitlines(), strict=True)):
        fields, best = json.loads(output), demo.translate(line)
        assert fields.pop("seconds") >= 0
        assert fields == {
            "id": number,
            "text": best.text,
            "score": best.score,
            "features": best.features,
            "derivation": best.derivation.to_dict(),
            "alignment": [list(link) for link in best.alignment],
        }


def test_compile_then_decode_with_other_weights(tmp_path, write):
    assert command("compile", "-o", tmp_path / "m", "--max-scope", 2).returncode == 0
    # Other weights need a kernel of their own, and compiling it would add a message.
    scfgjit.load(tmp_path / "m", weights={"LanguageModel": 0}).translate("hund")
    done = command(
        "decode", tmp_path / "m", "--weights", write("LanguageModel 0"), stdin="ein apfel\n"
    )
    assert (done.stdout, done.stderr) == (
        "a apple\n",
        "scfgjit: warning: dropped 7 rules of scope above 2\n",
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_a_co_process_that_ends_quietly_on_a_closed_pipe(threads):
    with start("--threads", threads, "--quiet") as process:
        assert [ask(process, line) for line in ("", "hund", "katze")] == ["\n", "dog\n", "cat\n"]
        process.stdout.close()
        process.stdin.write(b"hund\n")
        process.stdin.flush()
        assert (process.wait(60), process.stderr.read()) == (141, b"")


@posix_only
def test_ctrl_c_ends_it_quietly():
    with start("--threads", 2, "--quiet") as process:
        assert ask(process, "hund") == "dog\n"
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (-signal.SIGINT, b"")


@posix_only
def test_a_terminal_shows_progress():
    import pty
    import termios

    controller, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with start(stderr=terminal) as process:
        assert process.communicate(b"hund\n", 120)[0] == b"dog\n"
    assert b"lines/s" in os.read(controller, 1 << 16)


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        (["--beam", "-3"], b"", "--beam"),
        (["--nbest", "0"], b"", "--nbest must be"),
        (["--distinct"], b"", "--distinct needs --nbest"),
        (["--grammar", "pyproject.toml"], b"", "pyproject.toml:1: this is a config"),
        (["--weights", ".gitignore"], b"", ".gitignore:1: expected a feature's name"),
        (["missing"], b"", "missing: no such file"),
        ([], b"h\0u\0", "<stdin>:1: a NUL byte"),
    ],
)
def test_bad_input_gets_one_line(arguments, stdin, cause):
    done = command("decode", "--quiet", *arguments, stdin=stdin)
    (message,) = done.stderr.decode().splitlines()
    assert done.returncode in (1, 2) and cause in message


def test_help_does_not_import_numba():
    done = command("decode", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "--beam" in done.stdout and "argparse" in done.stderr and "numba" not in done.stderr


def test_kernels_compile_once_into_the_cache_folder(tmp_path):
    script = (
        "import logging; logging.basicConfig(level='INFO')\n"
        "from scfgjit.core.vocabulary import Vocabulary; assert len(Vocabulary.of('ab')) == 2"
    )
    environment = os.environ | {"SCFGJIT_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            env=environment,
            cwd=ROOT,
            capture_output=True,
            check=True,
        )
        for _ in range(2)
    )
    assert b"compiling kernels" in first.stderr and second.stderr == b""
    assert list(tmp_path.rglob("*.nbc")) and not list((ROOT / "scfgjit").rglob("*.nbc"))


def test_a_quiet_command_does_not_silence_what_follows_it(run, write, demo, caplog):
    run("decode", "-i", write("hund\n"), "--quiet")
    demo.translate('<n translation="x"> hund')
    assert "taken as words" in caplog.text
