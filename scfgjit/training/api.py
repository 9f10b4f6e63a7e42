"""`scfgjit.train`"""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import logging
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.engine import InputOptions
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.formats.io.files import PathLike, other_encoding
from scfgjit.formats.io.given_texts import Text, lines_given, texts_given
from scfgjit.jobs import kernels
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.training import pipeline
from scfgjit.training.settings import Extraction, Training, Tuning

PairsGiven = PathLike | Iterable[PathLike] | Iterable[Sequence[str]]

_FIELDS = {
    field.name for kind in (Training, Extraction, Tuning) for field in dataclasses.fields(kind)
}
_OPTIONS = _FIELDS - {"extraction", "tuning", "dev_targets"}


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _file(folder: Path, name: str, text: Text | None) -> str | None:
    """Lines in memory take the way of all others: through a file."""
    if text is None or isinstance(text, str | os.PathLike):
        return None if text is None else os.fspath(text)
    lines = (line.replace("\n", " ") + "\n" for line in lines_given(name, text))
    (folder / name).write_bytes("".join(lines).encode(errors="replace"))
    return str(folder / name)


def _files(folder: Path, name: str, texts: Any) -> list[str] | None:
    if texts is None:
        return None
    listed = enumerate(texts_given(name, texts))
    return [_file(folder, name + f" {at + 1}" * (at > 0), text) or "" for at, text in listed]


def _pair_files(folder: Path, name: str, pairs: Any) -> list[str] | None:
    if pairs is None:
        return None
    items = list(pairs) if isinstance(pairs, Iterable) and not _is_path(pairs) else [pairs]
    if items and all(map(_is_path, items)):
        return list(map(os.fspath, items))
    with open(folder / name, "w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, "excel-tab", quoting=csv.QUOTE_ALL)
        writer.writerow(["source", "target"])
        for item in items:
            if _is_path(item) or len(pair := lines_given(name, item)) != 2:
                raise ScfgjitError(f"{name} takes paths, or pairs of a source and a target string")
            writer.writerow(pair)
    return [str(folder / name)]


def train(
    source: Text | None = None,
    target: Text | None = None,
    output: PathLike | None = None,
    *,
    pairs: PairsGiven | None = None,
    raw: Sequence[str] | None = None,
    dev_source: Text | None = None,
    dev_target: Text | Sequence[Text] | None = None,
    dev_pairs: PairsGiven | None = None,
    lm_text: Text | Sequence[Text] | None = None,
    threads: int = 0,
    encoding: str | None = None,
    **options: Any,
) -> Decoder:
    """Train a model as `scfgjit train` does, and return its decoder.

    A text is a path or a list of lines; `pairs` is a path, a list of paths, or a list of pairs of
    strings. `options` are the command's other flags, with `_` for `-`. Without `output`, no model
    folder stays. Bad input raises `ScfgjitError`.
    """
    if unknown := sorted(options.keys() - _OPTIONS):
        raise ScfgjitError(f"train has no option {unknown[0]!r}")
    if not (output is None or _is_path(output)):
        raise ScfgjitError(f"output takes the path of a folder, not {type(output).__name__}")
    with contextlib.ExitStack() as stack:
        temporary = tempfile.TemporaryDirectory(prefix="scfgjit-", ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(temporary))
        stack.enter_context(other_encoding(encoding))
        try:
            training = Training.of(
                source=_file(folder, "source", source),
                target=_file(folder, "target", target),
                output=os.fspath(output or folder / "model"),
                pairs=_pair_files(folder, "pairs", pairs),
                raw=raw,
                dev_source=_file(folder, "dev_source", dev_source),
                dev_targets=_files(folder, "dev_target", dev_target),
                dev_pairs=_pair_files(folder, "dev_pairs", dev_pairs),
                lm_text=_files(folder, "lm_text", lm_text),
                **options,
            )
            kernels.expect_kernels(kernels.EXTRACTING + kernels.BUILDING + kernels.SEARCHING)
            kernels.allow_helpers(training.memory is None)
            summary = pipeline.train(training, Workers(thread_count(threads)))
        except ScfgjitError as error:
            raise ScfgjitError(str(error).replace(f"{folder}{os.sep}", "")) from None
        for line in summary.lines():
            logging.getLogger("scfgjit").info(line)
        model = ModelRequest(training.output).open()
        if output is None:  # its file is about to go, so a pickle must hold its arrays
            model = dataclasses.replace(model, path=None)
        return Decoder(model, search_settings(), InputOptions(folder=""))
