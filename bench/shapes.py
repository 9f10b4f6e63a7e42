"""Check that time grows in proportion to the input, for odd shapes of text in every reader.

    python -m bench.shapes [--length N] [--random N] [--seed N]

A *shape* is a short piece of text, such as a blank or an opening bracket, repeated many times. Each
reader gets each shape at one length and at eight times that length. The script lists those that
take over 20 times as long, and then fails. No search runs: the "model" copies its tokens.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import gc
import json
import logging
import random
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.sax.saxutils import escape

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.recipe import TextRecipe
from scfgjit.formats.documents.kinds import DocumentOptions, translate_document
from scfgjit.formats.documents.long_segments import cut_long_segment
from scfgjit.formats.documents.segments import Segment
from scfgjit.formats.pairs.reading import read_pairs
from scfgjit.text.glossary import read_glossary
from scfgjit.text.markup import read_markup
from scfgjit.text.memo import clear_memos
from scfgjit.text.raw.output.writing import write_raw_text
from scfgjit.text.raw.pipeline import Pipeline

GROWTH = 8
MAX_RATIO = 20
_MIN_SECONDS = 0.05  # a shorter time of the long input says nothing

SHAPES = [
    *" \t\n0.,-_*([{<>\"'`$%&#\\|:@~!“a", ". ", "1. ", "a.", "a ", "a\n", "A. ", "\u200b ",
    "\u200e", "( ", "a) ", "(a ", '"a" ', "<a ", "<b>", "<b>a</b>", "</b>", "<a>a</a> ",
    "<!--", "<code>",
    "[a](", "![", "[^", "[[", "*a ", "**a", "$a ", "$$\n", ":::a\n", "- ", "> ", "a|", "|a|\n",
    "{a,plural,one{", "{{", "{%", "%0", "%s ", "&#", "a_", "a-", "/a", "a@", "0:", "5%", "a\tb\n",
]  # fmt: skip

# How a text becomes a file of each kind.
_DOCUMENTS: dict[str, Callable[[str], str]] = {
    "a.txt": str,
    "a.md": str,
    "a.html": str,
    "attribute.html": '<img alt="a" {}>'.format,
    "a.srt": "1\n00:00:01,000 --> 00:00:02,000\n{}".format,
    "a.vtt": "WEBVTT\n\n00:01.000 --> 00:02.000\n{}".format,
    "a.po": lambda text: f'#, c-format\nmsgid {json.dumps(text, ensure_ascii=False)}\nmsgstr ""\n',
    "a.json": lambda text: json.dumps({"key": text}),
    "a.yml": lambda text: f"key: {json.dumps(text)}\n",
    "whole.yml": str,
    "a.properties": "key={}".format,
    "a.xml": lambda text: f'<resources><string name="a">{escape(text)}</string></resources>',
    "a.xlf": lambda text: (
        f"<xliff><trans-unit><source>{escape(text)}</source></trans-unit></xliff>"
    ),
}
_PIPELINE = Pipeline(["en", "en"], TextRecipe(capitalises_by_opening=[True] * 6, quote_styles={}))


def _shouting(segments: list[Segment]) -> list[Segment]:
    """Stand in for a translator. It changes every text, so that each is written back."""
    return [
        [
            part.upper() if isinstance(part, str) else part
            for piece in cut_long_segment(segment)
            for part in piece
        ]
        for segment in segments
    ]


def _translate_document(name: str, text: str) -> None:
    translate_document(name, _DOCUMENTS[name](text).encode(), _shouting, DocumentOptions())


def _copy_line(text: str) -> None:
    source = _PIPELINE.read([(text, None)])
    links = [(at, at) for at in range(len(source.line.tokens))]
    write_raw_text(_PIPELINE, source, source.line.sentences, lambda: links)


def _from_file(read: Callable[[Path], object], text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "file")).write_text(f"a\tb\tc\n{text}\tb\tc\n", "utf-8")
        read(path)


READERS: dict[str, Callable[[str], object]] = {
    "line": _copy_line,
    "pair to train on": lambda text: _PIPELINE.encode_pair(text, text),
    "markup": read_markup,
    "table": functools.partial(_from_file, read_pairs),
    "glossary": functools.partial(_from_file, read_glossary),
    **{name: functools.partial(_translate_document, name) for name in _DOCUMENTS},
}


def _seconds(reader: Callable[[str], object], shape: str, length: int) -> float:
    text = f"The {shape * (length // len(shape))} end"
    clear_memos()
    gc.collect(0)
    started = time.process_time()
    with contextlib.suppress(ScfgjitError):
        reader(text)
    return time.process_time() - started


def _too_fast_growth(reader: Callable[[str], object], shape: str, length: int) -> str | None:
    """Return the times at a length and at eight times that, if they differ too much twice."""
    for _ in range(2):
        long = _seconds(reader, shape, GROWTH * length)
        if long < _MIN_SECONDS or long < MAX_RATIO * (short := _seconds(reader, shape, length)):
            return None
    return f"{short:.3f} s for {length:,} characters, then {long:.3f} s"


def slow_shapes(shapes: list[str], length: int) -> Iterator[str]:
    """Yield a line for each reader and shape whose time grows too fast."""
    for name, reader in READERS.items():
        _seconds(reader, "a", 1)  # This imports its library.
        for shape in shapes:
            # A shorter trial comes first, as the full one could take minutes.
            trials = (_too_fast_growth(reader, shape, size) for size in (length // GROWTH, length))
            if times := next(filter(None, trials), None):
                yield f"{name}, {shape!r}: {times}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--length", type=int, default=5000, help="characters of the short input (default: 5000)")
    add("--random", type=int, default=20, help="further shapes, each made of three (default: 20)")
    add("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()
    gc.disable()  # Its passes over a growing heap would look like growth of our own.
    rng = random.Random(options.seed)
    shapes = SHAPES + ["".join(rng.choices(SHAPES, k=3)) for _ in range(options.random)]
    slow = 0
    for line in slow_shapes(shapes, options.length):
        print(line, flush=True)
        slow += 1
    print(f"{slow} of {len(READERS) * len(shapes):,} readers and shapes grow too fast")
    raise SystemExit(bool(slow))


if __name__ == "__main__":
    main()
