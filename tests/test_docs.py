"""The README and the docs are true: their examples run, and their links and paths lead somewhere.

A `console` block holds `$ commands` with their output, and a `pycon` block is a doctest. In both,
`...` stands for what varies, such as a time. The blocks of a page run in order, in one folder with
a copy of `data/`. The README's `sh` blocks run too. Commands with placeholders go in `text` blocks.
"""

import doctest
import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from scfgjit.cli import main

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
PAGES = [README, ROOT / "data" / "README.md", *DOCS]

EXAMPLE = re.compile(r"^```(console|pycon)\n(.*?)^```$", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
# A command of ours that the shell need not prepare. The groups are its arguments, and any pipe or
# redirection of its output.
PLAIN_COMMAND = re.compile(r"scfgjit ([^|<>&;$*]*?)( [|>][^&;]*)?")
# An `sh` block, and the output that the sentence after it promises, if any.
SH_BLOCK = re.compile(r"^```sh\n(.*?)^```\n(?:\nThat prints `([^`]*)`)?", re.M | re.S)
NOT_RUN = ("pip install ", "pytest ", "scfgjit serve")
# Makes the shell run this interpreter, whatever is on the PATH.
SHELL_PRELUDE = f"""
python() {{ {shlex.quote(sys.executable)} "$@"; }}
scfgjit() {{ python -m scfgjit "$@"; }}
"""

FENCED_BLOCK = re.compile(r"^ *```.*?^ *```$", re.M | re.S)
CODE_SPAN = re.compile(r"`([^`]+)`")
LINK_TARGET = re.compile(r"\]\(([^)\s]+)\)")
SOURCE_FOLDERS = (".ci", "bench", "data", "docs", "scfgjit", "tests")

needs_shell = pytest.mark.skipif(not shutil.which("sh"), reason="the examples need a POSIX shell")


def read(page):
    return page.read_text(encoding="utf-8")


def name_of(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture
def folder_with_data(tmp_path, monkeypatch):
    """Work in a new folder that has a copy of `data/`, with this checkout's package."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)


def shell(command, stdin=""):
    """Run a command that must succeed, and return its standard output and standard error."""
    arguments = ["sh", "-c", SHELL_PRELUDE + command]
    done = subprocess.run(arguments, input=stdin, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return done.stdout, done.stderr


def run_command(command, capsys):
    """Run a command like `shell`, but in this process if it can be, which is faster."""
    plain = PLAIN_COMMAND.fullmatch(command)
    if plain is None:
        return shell(command)
    arguments, rest = plain.groups("")
    status = main.run(shlex.split(arguments, comments=True))
    printed, messages = capsys.readouterr()
    assert status == 0, f"{command}\n{messages}"
    return shell(f"cat {rest}", printed)[0], messages


def matches(shown, actual):
    return doctest.OutputChecker().check_output(shown, actual, doctest.ELLIPSIS)


def check_command(command, shown, capsys):
    printed, messages = run_command(command, capsys)
    expected = ""
    for line in shown.splitlines(keepends=True):
        if line.startswith("scfgjit: "):  # standard error, of which a page may show only part
            assert matches(f"...{line}...", messages), f"{command}\n{messages}"
        else:
            expected += line
    if not matches(expected, printed):
        assert printed == expected, command


def check_python(block, names):
    """Run a doctest with the variables in `names`, and add those that it defines."""
    examples = doctest.DocTestParser().get_doctest(block, names, "page", None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcome = runner.run(examples, out=report.append, clear_globs=False)
    assert outcome.attempted and not outcome.failed, "".join(report)
    names.update(examples.globs)


@needs_shell
@pytest.mark.usefixtures("folder_with_data")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(console|pycon)", read(page))], ids=name_of
)
def test_a_page_shows_real_output(page, capsys):
    text = read(page)
    blocks = EXAMPLE.findall(text)
    assert len(blocks) == text.count("```console") + text.count("```pycon"), "one is indented"
    names = {}
    for kind, block in blocks:
        if kind == "pycon":
            check_python(block, names)
            continue
        assert block.startswith("$ ")
        for command, shown in COMMAND.findall(block):
            check_command(command.replace("\\\n", ""), shown, capsys)


@needs_shell
@pytest.mark.usefixtures("folder_with_data")
def test_the_readmes_sh_blocks_print_what_it_says():
    outputs = []
    for block, promised in SH_BLOCK.findall(read(README)):
        commands = re.split(r" && |\n", block.strip())
        printed = "".join(shell(part)[0] for part in commands if not part.startswith(NOT_RUN))
        assert printed.strip() == promised, block
        outputs.append(printed)
    assert outputs[0] == "the dog has eaten an apple .\n"


def test_the_readme_has_no_example_of_a_kind_that_is_not_run():
    kinds = set(re.findall(r"```(\w+)", read(README)))
    assert kinds == {"sh", "console", "pycon", "text"}


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", read(README), re.M)
    assert sorted(listed) == sorted(map(name_of, DOCS))


def prose_of(page):
    """Return a page's text without its fenced blocks."""
    return FENCED_BLOCK.sub("", read(page))


def anchors_of(page):
    """Return the anchors that GitHub gives the headings of a page."""
    anchors = set()
    for heading in re.findall(r"^#+ (.*)", prose_of(page), re.M):
        stem = re.sub(r"[^\w -]", "", LINK_TARGET.sub("", heading).lower()).replace(" ", "-")
        anchor, repeats = stem, 0
        while anchor in anchors:
            repeats += 1
            anchor = f"{stem}-{repeats}"
        anchors.add(anchor)
    return anchors


def broken_links(page):
    """Return the relative links of a page whose file or anchor does not exist."""
    broken = []
    for link in LINK_TARGET.findall(CODE_SPAN.sub("code", prose_of(page))):
        if re.match(r"\w+:", link):  # a URL
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    return broken


@functools.cache
def repository_paths():
    """Return the repository's files and folders, each with a slash at both ends."""
    paths = list(ROOT.iterdir())
    for folder in SOURCE_FOLDERS:
        paths += (ROOT / folder).rglob("*")
    return [f"/{name_of(path)}/" for path in paths if "__pycache__" not in path.parts]


def is_in_repository(path):
    """Return whether a path exists. Pages may leave out its start, as in `core/jit.py`."""
    return any(known.endswith(f"/{path.strip('/')}/") for known in repository_paths())


def names_a_repository_path(word):
    """Return whether a word is a Python file, or a path that starts with one of our folders."""
    is_path = re.fullmatch(r"\.?\w[\w./-]*", word)
    has_placeholder = re.search(r"\b(?!README)[A-Z]+\b", word)  # as in `features/NAME.py`
    if not is_path or has_placeholder or word.startswith("numba/"):
        return False
    return word.endswith(".py") or ("/" in word and is_in_repository(word.split("/")[0]))


def missing_paths(page):
    """Return the paths of the repository that a page names in backticks, but that do not exist."""
    code = " ".join(CODE_SPAN.findall(prose_of(page)))
    words = code.replace("::", " ").split()  # pytest's `file::test`
    return [word for word in words if names_a_repository_path(word) and not is_in_repository(word)]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_named_paths_exist(page):
    assert missing_paths(page) == []


def test_the_checks_find_broken_links_and_missing_paths(write):
    write("# The `--beam` flag\n```sh\n# Comment\n```\n", "other.md")
    page = write(
        "# Top\n[a](#top) [b](other.md#the---beam-flag) [c](https://example.org) `f[0](x)`\n"
        "[d](#bottom) [`e`](other.md#comment) ![f](gone.png)\n"
        "`scfgjit/cli/` `cli/main.py` `.ci/run` `steps/` `cli/NAME.py` `out.html`\n"
        "`gone.py` `cli/gone/` `pytest tests/gone.py::test_it`\n",
        "page.md",
    )
    assert broken_links(page) == ["#bottom", "other.md#comment", "gone.png"]
    assert missing_paths(page) == ["gone.py", "cli/gone/", "tests/gone.py"]
