"""The fuzz targets: for each parser, its sample files and what to do with a mutant of one.

Each function runs in a folder that has all the sound samples, and takes the mutated file's name.
"""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.decoding.loading import ModelRequest
from scfgjit.export.cdec import export_cdec
from scfgjit.export.joshua import export_joshua
from scfgjit.export.moses import export_moses
from scfgjit.extraction.corpus import usable_pairs
from scfgjit.extraction.links import read_links
from scfgjit.extraction.sentences import encode
from scfgjit.extraction.trees import read_trees
from scfgjit.formats.io.files import read_input
from scfgjit.jobs.workers import Workers
from scfgjit.text.markup import read_markup
from scfgjit.training.rules import ExtractionJob, ExtractionPlan
from scfgjit.training.settings import Extraction
from tests.fuzz import samples

_LINE = "a b a c d"
# Only this much of a mutated input is decoded, since a long one is rightly slow.
_MAX_LINES = 5
_MAX_LINE_LENGTH = 400


class Target(NamedTuple):
    """A parser to fuzz: sound files by name, and a function that uses one of them."""

    samples: Mapping[str, str | bytes]
    use: Callable[[str], None]  # takes the name of the file that has been mutated


def _translate(decoder: scfgjit.Decoder, line: str = _LINE) -> None:
    for translation in decoder.nbest(line, 3):
        assert not math.isnan(translation.score)
        assert translation._repr_svg_().endswith("</svg>\n")


def _load_rules(name: str) -> None:
    _translate(scfgjit.load(grammar=name, lm="arpa", format=name))


def _load_lm(name: str) -> None:
    _translate(scfgjit.load(grammar="cdec", lm=name))


def _load_config(name: str) -> None:
    if name == "weights":
        _translate(scfgjit.load(grammar="cdec", weights=name))
    else:  # A file without a suffix is one that moses.ini names.
        _translate(scfgjit.load(name if "." in name else "moses.ini"))


def _extract_rules(name: str) -> None:
    symbols = Symbols()
    source, target = (encode([line], symbols.words) for line in ("a b a", "x ( x"))
    corpus = usable_pairs("source", source, target, symbols.words, 100, 9)
    job = ExtractionJob(corpus, read_links("links", corpus), [0, 1, 2, 3], Workers())
    trees = None if name == "links" else read_trees(name, corpus, symbols, "left")
    with tempfile.TemporaryDirectory() as folder:
        ExtractionPlan(job, trees, Extraction(), 0).run(Path(folder), 1 << 30)


def _translate_markup(name: str) -> None:
    decoder = scfgjit.load(grammar="cdec", lm="arpa", glossary="glossary")
    for number, line in enumerate(read_input("input")):
        read_markup(line)
        if number < _MAX_LINES:
            _translate(decoder, line[:_MAX_LINE_LENGTH])


def _export_and_reload(name: str) -> None:
    model = ModelRequest(grammar=name, lm="arpa", format=name).open()
    for export in (export_cdec, export_joshua, export_moses):
        with tempfile.TemporaryDirectory() as folder:
            config = export(model, folder, None)
            try:
                scfgjit.load(config)
            except scfgjit.ScfgjitError as error:
                raise AssertionError(f"an export does not load: {error}") from None


TARGETS = {
    "rules": Target(samples.RULES, _load_rules),
    "arpa": Target(samples.ARPA, _load_lm),
    "configs": Target(samples.CONFIGS, _load_config),
    "trees": Target(samples.TREES, _extract_rules),
    "markup": Target(samples.MARKUP, _translate_markup),
    "exports": Target(samples.RULES, _export_and_reload),
}
