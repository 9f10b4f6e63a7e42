"""Parses the target side with a spaCy pipeline, for `train --parser`.

The parses are written as CoNLL-U, in one file for each batch of lines. So a run that is cut off
loses little, and the parses are read back in the same way as a file of the user's.
"""

from __future__ import annotations

import gzip
import itertools
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.formats.io.files import atomic_write, read_lines
from scfgjit.formats.trees.brackets import ParsedSentence
from scfgjit.formats.trees.conllu import read_conllu
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest
from scfgjit.training.steps import Steps
from scfgjit.training.syntax.fitting import TargetText, unescape

_LINES_PER_FILE = 2000
_LINES_PER_BATCH = 100  # that spaCy parses together; more would only take more memory
_UNUSED_COMPONENTS = ["ner", "lemmatizer", "entity_ruler", "textcat"]


def load_pipeline(name: str) -> Any:
    """Load a spaCy pipeline by its name or folder, or raise an error that says how to get it."""
    try:
        import spacy
    except ImportError:
        raise ScfgjitError(
            "--parser needs spaCy; in the clone of scfgjit, run: pip install '.[parse]'"
        ) from None
    try:
        pipeline = spacy.load(name, exclude=_UNUSED_COMPONENTS)
    except OSError:
        cure = f"get it with: python -m spacy download {name}"
        if os.sep in name:
            cure = "a pipeline's folder has the files config.cfg and meta.json"
        raise ScfgjitError(f"--parser: spaCy has no pipeline {name!r}; {cure}") from None
    if not pipeline("a b").has_annotation("DEP"):
        raise ScfgjitError(f"--parser: the pipeline {name!r} has no dependency parser")
    return pipeline


def _as_conllu(document: Any) -> str:
    """Return a parsed line as one block of CoNLL-U. It has a root for each sentence of the line."""
    rows = []
    for token in document:
        form = "".join(token.text.split()) or " "  # spaCy makes a token of unusual white space
        head = 0 if token.head.i == token.i else token.head.i + 1
        columns = (
            token.i + 1,
            form,
            "_",
            token.pos_ or "_",
            token.tag_ or "_",
            "_",
            head,
            token.dep_,
        )
        rows.append("\t".join(map(str, columns)) + "\t_\t_\n")
    return "".join(rows) + "\n"


def _inputs(pipeline: Any, target: TargetText, pairs: range) -> Iterator[Any]:
    """Yield the lines for spaCy. Tokenised text keeps its tokens, so it goes in as documents."""
    from spacy.tokens import Doc

    for pair in pairs:
        line = target.lines[pair]
        if target.token_starts is None:
            yield Doc(pipeline.vocab, words=unescape(line).split(" "))
        else:
            yield " ".join(unescape(line).split())


def _parse_into(folder: Path, pipeline: Any, target: TargetText, workers: Workers) -> None:
    """Write the files that the folder still lacks."""
    folder.mkdir(exist_ok=True)
    missing: dict[Path, range] = {}
    for first in range(0, len(target.lines), _LINES_PER_FILE):
        if not (path := folder / f"{first:09d}.conllu.gz").exists():
            missing[path] = range(first, min(first + _LINES_PER_FILE, len(target.lines)))
    lines = itertools.chain(*(_inputs(pipeline, target, pairs) for pairs in missing.values()))
    processes = max(1, min(workers.threads, len(missing)))
    documents = pipeline.pipe(lines, batch_size=_LINES_PER_BATCH, n_process=processes)
    total = sum(map(len, missing.values()))
    blocks = iter(workers.progress(map(_as_conllu, documents), "parsed lines", total))
    for path, pairs in missing.items():
        text = "".join(itertools.islice(blocks, len(pairs)))
        with atomic_write(path) as file:
            file.write(gzip.compress(text.encode(), compresslevel=1, mtime=0))
    next(blocks, None)  # lets spaCy end its processes


def pipeline_digest(pipeline: Any) -> str:
    """Return a hash of a pipeline's files."""
    # A pipeline's name and version do not identify it: all that users train have the same ones.
    files = sorted(path for path in pipeline.path.rglob("*") if path.is_file())
    return digest([(path.name, zlib.crc32(path.read_bytes())) for path in files])


def parse_target(
    pipeline: Any, target: TargetText, text_key: Iterable[object], steps: Steps, workers: Workers
) -> Path:
    """Parse the target side as a step of training, and return the folder of the parses.

    `text_key` is hashed, and must change whenever the text does.
    """
    key = digest(*text_key, pipeline_digest(pipeline))

    def write(path: Path) -> None:
        unfinished = steps.result_path("parses", key, ".unfinished")
        _parse_into(unfinished, pipeline, target, workers)
        unfinished.rename(path)

    return steps.run("parses", key, "", write)


def read_parses(folder: Path) -> Iterator[ParsedSentence]:
    """Yield the parses in a folder that `parse_target` has written."""
    for path in sorted(folder.glob("*.conllu.gz")):
        yield from read_conllu(path, read_lines(path))
