"""Prepare the files that each decoder needs for a race, and keep them for later races.

scfgjit gets the whole model, compiled. Each peer (Moses, cdec or Joshua) gets an export of the
rules that match the sentences, with binary LMs and rule tables if the tools for those are given.

    KEEP/MODEL-HASH/              the compiled model and the binary LMs
    KEEP/MODEL-HASH/input-HASH/   the sentences, and a folder for each peer's export
"""

from __future__ import annotations

import argparse
import collections
import gzip
import hashlib
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bench.processes import run_scfgjit
from bench.race import contestants
from bench.race.contestants import Contestant
from scfgjit.formats.lattices import looks_like_plf


class Peer(NamedTuple):
    """One way to run another decoder."""

    title: str  # its name in reports
    tool: str  # the format that the model is exported to
    executables: tuple[str, ...]  # the options that give the programs which it needs
    algorithm: int = 3  # Moses' -search-algorithm


# The keys are the names that --peers takes.
PEERS = {
    "moses2": Peer("Moses2", "moses", ("moses2",)),
    "moses2-binary": Peer("Moses2 binary table", "moses", ("create_probing_pt", "moses2")),
    "moses5": Peer("Moses incremental", "moses", ("moses",), algorithm=5),
    "moses3": Peer("Moses cube pruning", "moses", ("moses",), algorithm=3),
    "moses6": Peer("Moses string-to-tree", "moses", ("moses",), algorithm=6),
    "cdec": Peer("cdec", "cdec", ("cdec",)),
    "joshua": Peer("Joshua", "joshua", ("joshua",)),
}
_EXECUTABLE_HELP = {
    "moses": "the Moses decoder",
    "moses2": "the Moses2 decoder",
    "cdec": "the cdec decoder",
    "joshua": "a script that starts Joshua and ends in `exec java`",
    "build-binary": "KenLM's tool; with it the peers get probing binaries, not ARPA files",
    "create-probing-pt": "Moses' tool; with it Moses2 also runs with a binary rule table",
}
# The line of an exported moses.ini that names a rule table in text.
_TEXT_TABLE = re.compile(
    r"PhraseDictionaryMemory (?P<options>name=\S+ num-features=(?P<scores>\d+)) "
    r"path=(?P<path>rules\d*\.gz)"
)


def _parse_peer(text: str) -> tuple[str, int | None]:
    """Split `NAME[:POP]` into the peer's name and its highest pop limit, if one is given."""
    name, _, max_pop_limit = text.partition(":")
    if name not in PEERS:
        raise argparse.ArgumentTypeError(f"{name} is none of {', '.join(PEERS)}")
    return name, int(max_pop_limit) if max_pop_limit else None


def add_peer_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say which peers run, and where their programs and files are."""
    for name, help_text in _EXECUTABLE_HELP.items():
        parser.add_argument(
            f"--{name}", type=lambda path: Path(path).absolute(), metavar="EXE", help=help_text
        )
    parser.add_argument(
        "--peers",
        type=_parse_peer,
        nargs="+",
        metavar="NAME[:POP]",
        help=f"run only these, of {', '.join(PEERS)}; POP is the highest pop limit for that peer "
        "(default: all whose programs are given)",
    )
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="DIR",
        help="where to keep the prepared files (default: OUTPUT/prepared)",
    )


def model_name(model: Path) -> str:
    """Return the name of the model's folder."""
    model = model.resolve()
    return (model if model.is_dir() else model.parent).name


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _make_once(path: Path, make: Callable[[Path], object]) -> Path:
    """Return `path`, after having `make` write that file or folder if it is missing.

    `make` writes under a temporary name, so an interrupted run leaves nothing that looks finished.
    """
    if not path.exists():
        print(f"preparing {path}", file=sys.stderr)
        partial = path.with_name(f"partial-{path.name}")
        if partial.is_dir():
            shutil.rmtree(partial)
        path.parent.mkdir(parents=True, exist_ok=True)
        make(partial)
        partial.rename(path)
    return path


def _run_tool(*command: object) -> None:
    completed = subprocess.run(list(map(str, command)), capture_output=True, errors="replace")
    if completed.returncode:
        raise RuntimeError(f"{command[0]} failed: {completed.stderr[-300:].strip()}")


def write_with_counts(table: Path, output: Path) -> None:
    """Copy a gzipped Moses rule table to `output`, with a count for each source side.

    Moses2 caches the rules of the most frequent source sides, but an export has no counts. The
    number of target sides stands in, since that is also what a source side costs to read again.
    """
    with gzip.open(table, "rb") as rules:
        counts = collections.Counter(line.partition(b" ||| ")[0] for line in rules)
    with gzip.open(table, "rb") as rules, output.open("wb") as file:
        for line in rules:
            fields = [field.strip() for field in line.split(b"|||")] + [b""] * 2
            fields[4] = b"1 %d 1" % counts[fields[0]]
            file.write(b" ||| ".join(fields[:5]) + b"\n")


class PreparedRace:
    """The decoders of a race on one model and one set of sentences, with their files on disk.

    `options` has `model`, `output` and those of `add_peer_options`. The attribute `source` is the
    file of sentences, `compiled_model` is the model's file, and `ours` is scfgjit with that model.
    """

    def __init__(self, options: argparse.Namespace, sentences: list[str]) -> None:
        self._options = options
        model = options.model.resolve()
        if (model / "model.scfgjit").is_file():
            model /= "model.scfgjit"
        is_compiled = model.suffix == ".scfgjit"
        folder = model if model.is_dir() else model.parent
        files = [model] if is_compiled else folder.iterdir()
        stamps = sorted((file.name, file.stat().st_size, file.stat().st_mtime) for file in files)
        text = "".join(f"{line}\n" for line in sentences)

        keep = (options.keep or options.output / "prepared").absolute()
        self._model_folder = keep / f"{model_name(model)}-{_digest(model.name, stamps)}"
        self._input_folder = self._model_folder / f"input-{_digest(text)}"
        self.compiled_model = model
        if not is_compiled:
            self.compiled_model = _make_once(
                self._model_folder / "model.scfgjit",
                lambda path: run_scfgjit("compile", model, "-o", path),
            )
        self.source = _make_once(
            self._input_folder / "source", lambda path: path.write_text(text, "utf-8")
        )
        self.input_flags = ["--lattice"] if looks_like_plf(sentences[0]) else []
        self.ours = contestants.scfgjit(self.compiled_model, *self.input_flags)

    def peers(self) -> list[Contestant]:
        """Prepare and return the peers. One that cannot run the model is reported and left out."""
        options = self._options
        ready = []
        for name, max_pop_limit in options.peers or [(name, None) for name in PEERS]:
            missing = [option for option in PEERS[name].executables if not getattr(options, option)]
            if missing:
                if options.peers:
                    raise SystemExit(f"{name} needs --{missing[0].replace('_', '-')}")
                continue
            try:
                ready.append(replace(self._prepare_peer(name), max_pop_limit=max_pop_limit))
            except RuntimeError as error:
                print(f"{PEERS[name].title} cannot run this model: {error}", file=sys.stderr)
        return ready

    def _prepare_peer(self, name: str) -> Contestant:
        options, peer = self._options, PEERS[name]
        config_name = f"race-{name}.ini"
        folder, config = self._export(peer.tool)
        if name.startswith("moses2"):
            # Moses2 refuses this section, and labels every unknown word X.
            config = config.replace("[unknown-lhs]\nunknown-lhs\n", "")
        if name == "moses2-binary":
            config = self._with_binary_tables(config, folder)
        (folder / config_name).write_text(config, "utf-8")
        if name == "cdec":
            return contestants.cdec(options.cdec, folder, config_name)
        if name == "joshua":
            return contestants.joshua(options.joshua, folder, config_name)
        executable = options.moses2 if name.startswith("moses2") else options.moses
        return contestants.moses(peer.title, executable, folder, peer.algorithm, config_name)

    def _export(self, tool: str) -> tuple[Path, str]:
        """Export the model for a tool. Return the export's folder and the text of its config."""
        flags = ["--to", tool, "--for-input", self.source]
        folder = _make_once(
            self._input_folder / tool,
            lambda path: run_scfgjit("export", self.compiled_model, *flags, "-o", path),
        )
        config_name = "joshua.config" if tool == "joshua" else f"{tool}.ini"
        config = (folder / config_name).read_text("utf-8")
        if self._options.build_binary:
            config = re.sub(r"lm\d*\.arpa\.gz", lambda lm: self._binary_lm(folder / lm[0]), config)
        return folder, config

    def _binary_lm(self, arpa: Path) -> str:
        """Binarise an LM, and return the result's path relative to an export's folder."""
        # It is named by its content, since most exports of a model have the same LM.
        name = f"lm-{hashlib.sha256(arpa.read_bytes()).hexdigest()[:12]}.probing"
        _make_once(
            self._model_folder / name,
            lambda path: _run_tool(self._options.build_binary, "probing", arpa, path),
        )
        return f"../../{name}"

    def _with_binary_tables(self, config: str, folder: Path) -> str:
        """Binarise the rule tables of a moses.ini, and return a config that names the results."""
        if "[weight-file]" in config:
            raise RuntimeError("a binary table has no sparse features")

        def binary_table_line(text_table: re.Match[str]) -> str:
            name = self._binary_table(folder / text_table["path"], text_table["scores"])
            return f"ProbingPT {text_table['options']} path={name}"

        return _TEXT_TABLE.sub(binary_table_line, config)

    def _binary_table(self, table: Path, score_count: str) -> str:
        """Binarise a Moses rule table, and return the name of the result, which lies beside it."""

        def make(path: Path) -> None:
            counted = table.with_suffix(".counted")
            try:
                write_with_counts(table, counted)
                _run_tool(
                    self._options.create_probing_pt, "--scfg", "--log-prob",
                    "--num-scores", score_count, "--input-pt", counted, "--output-dir", path,
                )  # fmt: skip
            finally:
                for leftover in table.parent.glob(f"{counted.name}*"):
                    leftover.unlink()

        return _make_once(table.with_suffix(".probing"), make).name
