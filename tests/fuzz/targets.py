"""What is done with a mutant. Each use runs in a folder that has all the sound samples."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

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
from scfgjit.training.rules import Job, Plan
from scfgjit.training.settings import Extraction
from tests.fuzz import samples

_LINE = "a b a c d"
_MOST_LINES, _LONGEST_LINE = 5, 400  # to decode: a long input is slow by right


class Target(NamedTuple):
    samples: Mapping[str, str | bytes]
    use: Callable[[str], None]  # takes the name of the file that has been mutated


def _translate(decoder: scfgjit.Decoder, line: str = _LINE) -> None:
    for translation in decoder.nbest(line, 3):
        assert not math.isnan(translation.score)
        assert translation._repr_svg_().endswith("</svg>\n")


def _rules(name: str) -> None:
    _translate(scfgjit.load(grammar=name, lm="arpa", format=name))


def _lm(name: str) -> None:
    _translate(scfgjit.load(grammar="cdec", lm=name))


def _config(name: str) -> None:
    files: dict[str, Any] = {"model": name if "." in name else "moses.ini"}
    _translate(scfgjit.load(**({"grammar": "cdec", name: name} if name == "weights" else files)))


def _trees(name: str) -> None:
    symbols = Symbols()
    source, target = (encode([line], symbols.words) for line in ("a b a", "x ( x"))
    corpus = usable_pairs("source", source, target, symbols.words, 100, 9)
    job = Job(corpus, read_links("links", corpus), [0, 1, 2, 3], Workers())
    trees = None if name == "links" else read_trees(name, corpus, symbols, "left")
    with tempfile.TemporaryDirectory() as folder:
        Plan(job, trees, Extraction(), 0).run(Path(folder), 1 << 30)


def _markup(name: str) -> None:
    decoder = scfgjit.load(grammar="cdec", lm="arpa", glossary="glossary")
    for number, line in enumerate(read_input("input")):
        read_markup(line)
        if number < _MOST_LINES:
            _translate(decoder, line[:_LONGEST_LINE])


def _exports(name: str) -> None:
    model = ModelRequest(grammar=name, lm="arpa", format=name).open()
    for export in (export_cdec, export_joshua, export_moses):
        with tempfile.TemporaryDirectory() as folder:
            config = export(model, folder, None)
            try:
                scfgjit.load(config)
            except scfgjit.ScfgjitError as error:
                raise AssertionError(f"an export does not load: {error}") from None


TARGETS = {
    "rules": Target(samples.RULES, _rules),
    "arpa": Target(samples.ARPA, _lm),
    "configs": Target(samples.CONFIGS, _config),
    "trees": Target(samples.TREES, _trees),
    "markup": Target(samples.MARKUP, _markup),
    "exports": Target(samples.RULES, _exports),
}
