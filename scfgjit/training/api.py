"""The public function `scfgjit.train`.

It also takes texts that are in memory. Those are written to temporary files, so that they go
through the same readers and checks as the files of the `train` command.
"""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import logging
import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.argument_checks import require_known
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.engine import InputOptions
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.decoding.user_functions import UserFunction
from scfgjit.formats.io.files import PathLike, using_encoding
from scfgjit.formats.io.text_arguments import Text, lines_from_argument, texts_from_argument
from scfgjit.jobs import kernels
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.results.rules import Rules
from scfgjit.training import pipeline
from scfgjit.training.settings import Extraction, Training, Tuning

# A file of pairs, several such files, or the pairs themselves as (source, target).
PairsGiven = PathLike | Iterable[PathLike] | Iterable[Sequence[str]]

# The keywords that `train` takes as `**options`. Nested settings are given field by field, and
# `dev_targets` is given as `dev_target`.
_OPTIONS = {
    field.name
    for settings_class in (Training, Extraction, Tuning)
    for field in dataclasses.fields(settings_class)
} - {"extraction", "tuning", "dev_targets"}


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _text_file(folder: Path, name: str, text: Text | None) -> str | None:
    """Return the path of a text. Lines in memory are first written to `folder / name`."""
    if text is None:
        return None
    if isinstance(text, str | os.PathLike):
        return os.fspath(text)
    lines = (line.replace("\n", " ") + "\n" for line in lines_from_argument(name, text))
    (folder / name).write_bytes("".join(lines).encode(errors="replace"))
    return str(folder / name)


def _text_files(folder: Path, name: str, texts: Any) -> list[str] | None:
    """Return the paths of one text or several. Lines in memory are first written to `folder`."""
    if texts is None:
        return None
    paths = []
    for number, text in enumerate(texts_from_argument(name, texts), 1):
        file_name = name if number == 1 else f"{name} {number}"
        paths.append(_text_file(folder, file_name, text) or "")
    return paths


def _pair_files(folder: Path, name: str, pairs: Any) -> list[str] | None:
    """Return the paths of files of pairs. Pairs in memory are first written to a TSV file."""
    if pairs is None:
        return None
    # Each entry is a path or a pair of strings. A single path becomes a list of one.
    entries = list(pairs) if isinstance(pairs, Iterable) and not _is_path(pairs) else [pairs]
    if entries and all(map(_is_path, entries)):
        return list(map(os.fspath, entries))
    with open(folder / name, "w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, "excel-tab", quoting=csv.QUOTE_ALL)
        writer.writerow(["source", "target"])
        for entry in entries:
            sides = [] if _is_path(entry) else lines_from_argument(name, entry)
            if len(sides) != 2:
                raise ScfgjitError(f"{name} takes paths, or pairs of a source and a target string")
            writer.writerow(sides)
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
    rule_features: Sequence[Callable[[Rules], Any]] | None = None,
    threads: int = 0,
    encoding: str | None = None,
    **options: Any,
) -> Decoder:
    """Train a model as `scfgjit train` does, and return its decoder.

    A text is a path or a list of lines; `pairs` is a path, a list of paths, or a list of pairs of
    strings. `raw` says that the text is not tokenised yet, and gives its two languages, such as
    `("de", "en")`. `threads=0` uses all cores. `options` are the command's other flags, with `_`
    for `-`. `rule_features` are as in `scfgjit.compile`, and are tuned with the others. Without
    `output`, the model folder is temporary. Bad input raises `ScfgjitError`.
    """
    require_known("train", options, _OPTIONS)
    if not (output is None or _is_path(output)):
        raise ScfgjitError(f"output takes the path of a folder, not {type(output).__name__}")
    with contextlib.ExitStack() as stack:
        temporary = tempfile.TemporaryDirectory(prefix="scfgjit-", ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(temporary))
        stack.enter_context(using_encoding(encoding))
        try:
            training = Training.of(
                source=_text_file(folder, "source", source),
                target=_text_file(folder, "target", target),
                output=os.fspath(output or folder / "model"),
                pairs=_pair_files(folder, "pairs", pairs),
                raw=raw,
                dev_source=_text_file(folder, "dev_source", dev_source),
                dev_targets=_text_files(folder, "dev_target", dev_target),
                dev_pairs=_pair_files(folder, "dev_pairs", dev_pairs),
                lm_text=_text_files(folder, "lm_text", lm_text),
                rule_features=UserFunction.all_of("rule feature", "rule_features", rule_features),
                **options,
            )
            # On a first run, helper processes compile these kernels before they are called. Such
            # processes need memory too, so none is started if the user has set a memory limit.
            kernels.expect_kernels(kernels.EXTRACTING + kernels.BUILDING + kernels.SEARCHING)
            kernels.allow_helpers(training.memory is None)
            summary = pipeline.train(training, Workers(thread_count(threads)))
        except ScfgjitError as error:
            # Without its folder, a temporary file's name is that of the argument it came from.
            raise ScfgjitError(str(error).replace(f"{folder}{os.sep}", "")) from error.__cause__
        for line in summary.lines():
            logging.getLogger("scfgjit").info(line)
        model = ModelRequest(training.output).open()
        if output is None:
            # The model's file is about to be deleted. Without a path, a pickled model holds its
            # arrays instead of referring to that file.
            model = dataclasses.replace(model, path=None)
        # An input line may name a grammar file of its own, relative to the current folder ("").
        return Decoder(model, search_settings(), InputOptions(folder=""))
