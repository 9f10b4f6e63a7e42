"""The decoders of a race and their files, which are kept so that a later race can reuse them."""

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

from bench.race import runners
from bench.race.runners import Contestant
from scfgjit.formats.lattices import looks_like_plf

# A name for --peers: the option with its executable, and its name in reports.
PEERS = {
    "moses2": ("moses2", "Moses2"),
    "moses2-binary": ("create_probing_pt", "Moses2 binary table"),
    "moses5": ("moses", "Moses incremental"),
    "moses3": ("moses", "Moses cube pruning"),
    "moses6": ("moses", "Moses string-to-tree"),
    "cdec": ("cdec", "cdec"),
    "joshua": ("joshua", "Joshua"),
}
_TEXT_TABLE = re.compile(
    r"PhraseDictionaryMemory (name=\S+ num-features=(\d+)) path=(rules\d*\.gz)"
)


def _peer(text: str) -> tuple[str, int | None]:
    name, _, widest = text.partition(":")
    if name not in PEERS:
        raise argparse.ArgumentTypeError(f"{name} is none of {', '.join(PEERS)}")
    return name, int(widest) if widest else None


def add_options(parser: argparse.ArgumentParser) -> None:
    for tool, purpose in {
        "moses": None,
        "moses2": None,
        "cdec": None,
        "joshua": "a script that ends in `exec java`",
        "build-binary": "KenLM's: the peers get probing binaries, not ARPA files",
        "create-probing-pt": "Moses2 also runs with a binary rule table",
    }.items():
        parser.add_argument(
            f"--{tool}", type=lambda path: Path(path).absolute(), metavar="EXE", help=purpose
        )
    parser.add_argument(
        "--peers",
        type=_peer,
        nargs="+",
        metavar="NAME[:POP]",
        help=f"of {', '.join(PEERS)} (all that can run);\nPOP is its widest pop limit",
    )
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="for the prepared files (OUTPUT/prepared)"
    )


def model_name(model: Path) -> str:
    model = model.resolve()
    return (model if model.is_dir() else model.parent).name


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _once(path: Path, make: Callable[[Path], object]) -> Path:
    """It gets its name only when whole, so an interrupted run leaves nothing misleading."""
    if not path.exists():
        print(f"preparing {path}", file=sys.stderr)
        partial = path.with_name(f"partial-{path.name}")
        if partial.is_dir():
            shutil.rmtree(partial)
        path.parent.mkdir(parents=True, exist_ok=True)
        make(partial)
        partial.rename(path)
    return path


def _tool(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[-300:].strip()}")


def write_with_counts(table: Path, counted: Path) -> None:
    """Moses2 keeps the most frequent source sides ready, but an export has no counts.

    The number of target sides stands in: it is also what the side costs to read again.
    """
    with gzip.open(table, "rb") as rules:
        counts = collections.Counter(line.partition(b" ||| ")[0] for line in rules)
    with gzip.open(table, "rb") as rules, counted.open("wb") as out:
        for line in rules:
            fields = [field.strip() for field in line.split(b"|||")] + [b""] * 2
            fields[4] = b"1 %d 1" % counts[fields[0]]
            out.write(b" ||| ".join(fields[:5]) + b"\n")


class Field:
    """Ours has the whole model. The peers have the rules that match the sentences."""

    def __init__(self, options: argparse.Namespace, sentences: list[str]) -> None:
        self._options, self._text = options, "".join(f"{line}\n" for line in sentences)
        model = options.model.resolve()
        if (model / "model.scfgjit").is_file():
            model /= "model.scfgjit"
        is_compiled = model.suffix == ".scfgjit"
        files = [model] if is_compiled else (model if model.is_dir() else model.parent).iterdir()
        stamps = sorted((file.name, file.stat().st_size, file.stat().st_mtime) for file in files)
        keep = (options.keep or options.output / "prepared").absolute()
        self._home = keep / f"{model_name(model)}-{_digest(model.name, stamps)}"
        self._folder = self._home / f"input-{_digest(self._text)}"
        self._compiled = model
        if not is_compiled:
            self._compiled = _once(
                self._home / "model.scfgjit",
                lambda path: runners.scfgjit("compile", model, "-o", path),
            )
        self.source = _once(
            self._folder / "source", lambda path: path.write_text(self._text, "utf-8")
        )
        self.ours = runners.ours(self._compiled, *["--lattice"] * looks_like_plf(sentences[0]))

    def _export(self, tool: str) -> tuple[Path, str]:
        """The folder, and the text of its config."""
        flags = ["--to", tool, "--for-input", self.source]
        folder = _once(
            self._folder / tool,
            lambda path: runners.scfgjit("export", self._compiled, *flags, "-o", path),
        )
        config = (folder / ("joshua.config" if tool == "joshua" else f"{tool}.ini")).read_text(
            "utf-8"
        )
        if self._options.build_binary:
            config = re.sub(r"lm\d*\.arpa\.gz", lambda lm: self._binary_lm(folder / lm[0]), config)
        return folder, config

    def _binary_lm(self, arpa: Path) -> str:
        # Named by its content, as most exports of a model have the same LM.
        name = f"lm-{hashlib.sha256(arpa.read_bytes()).hexdigest()[:12]}.probing"
        _once(
            self._home / name, lambda path: _tool(self._options.build_binary, "probing", arpa, path)
        )
        return f"../../{name}"

    def _binary_table(self, table: Path, scores: str) -> str:
        def make(path: Path) -> None:
            counted = table.with_suffix(".counted")
            try:
                write_with_counts(table, counted)
                _tool(
                    self._options.create_probing_pt, "--scfg", "--log-prob", "--num-scores", scores,
                    "--input-pt", counted, "--output-dir", path,
                )  # fmt: skip
            finally:
                for leftover in table.parent.glob(f"{counted.name}*"):
                    leftover.unlink()

        return _once(table.with_suffix(".probing"), make).name

    def _contestant(self, peer: str) -> Contestant:
        options, name, file = self._options, PEERS[peer][1], f"race-{peer}.ini"
        folder, config = self._export(peer if peer in ("cdec", "joshua") else "moses")
        if peer == "cdec":
            contestant = runners.cdec(options.cdec, folder, file)
        elif peer == "joshua":
            contestant = runners.joshua(options.joshua, folder, file)
        elif peer.startswith("moses2"):
            # Moses2 refuses this section, and labels every unknown word X.
            config = config.replace("[unknown-lhs]\nunknown-lhs\n", "")
            if peer == "moses2-binary":
                if "[weight-file]" in config:
                    raise RuntimeError("a binary table has no sparse features")
                config = _TEXT_TABLE.sub(
                    lambda m: f"ProbingPT {m[1]} path={self._binary_table(folder / m[3], m[2])}",
                    config,
                )
            contestant = runners.moses(name, options.moses2, folder, 3, file)
        else:
            contestant = runners.moses(name, options.moses, folder, int(peer[-1]), file)
        (folder / file).write_text(config, "utf-8")
        return contestant

    def peers(self) -> list[Contestant]:
        options, found = self._options, []
        for peer, widest in options.peers or [(peer, None) for peer in PEERS]:
            tools = [PEERS[peer][0], *["moses2"] * (peer == "moses2-binary")]
            if missing := [tool for tool in tools if not getattr(options, tool)]:
                if options.peers:
                    raise SystemExit(f"{peer} needs --{missing[0].replace('_', '-')}")
                continue
            try:
                found.append(replace(self._contestant(peer), widest=widest))
            except RuntimeError as error:
                print(f"{PEERS[peer][1]} cannot run this model: {error}", file=sys.stderr)
        return found
