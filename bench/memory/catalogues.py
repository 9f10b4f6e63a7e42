"""Compare a model with gettext's `msgmerge`, and measure its corrections and its confidence.

    python -m bench.memory.catalogues MODEL MEMORY.po TEST.po

MODEL is a folder that was trained on MEMORY.po alone. TEST.po has other programs' translations,
which are the references. Its entries are put in bands by the closest source in the memory, as the
share of characters that the two have in common.
"""

from __future__ import annotations

import argparse
import random
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polib
from rapidfuzz import fuzz, process
from sacrebleu.metrics import CHRF

import scfgjit
from bench.memory.models import untaught

_CLOSE = 75  # percent
_BANDS = ("The same", "75 to 99% alike", "Less")
_CORRECTIONS = 50

Pair = tuple[str, str]


def _chrf(texts: Sequence[str], references: Sequence[str]) -> float:
    return float(CHRF().corpus_score(texts, [references]).score)


def _forms(entry: polib.POEntry) -> list[str]:
    return list(entry.msgstr_plural.values()) or [entry.msgstr]


def _write_template(catalogue: Path, path: Path) -> Path:
    template = polib.pofile(catalogue)
    for entry in template:
        entry.msgstr, entry.msgstr_plural = "", dict.fromkeys(entry.msgstr_plural, "")
    template.save(str(path))
    return path


def _filled(decoder: scfgjit.Decoder, template: Path) -> polib.POFile:
    return polib.pofile(decoder.translate_document(template).decode())


def _merged(template: Path, memory: Path) -> list[str]:
    """Return what `msgmerge` makes of each entry. A program shows the source for an empty one."""
    command = ["msgmerge", "--quiet", "--compendium", str(memory), "/dev/null", str(template)]
    merged = polib.pofile(subprocess.run(command, check=True, capture_output=True).stdout.decode())
    return [_forms(entry)[0] or entry.msgid for entry in merged if not entry.obsolete]


def _band_of(source: str, sources: list[str]) -> int:
    closest = process.extractOne(source, sources, scorer=fuzz.ratio, score_cutoff=_CLOSE)
    return 2 if closest is None else int(closest[0] != source)


def _rank_correlation(first: Sequence[float], second: Sequence[float]) -> float:
    def ranks(values: Sequence[float]) -> np.ndarray:
        ordered = np.sort(values)
        return np.asarray(ordered.searchsorted(values) + ordered.searchsorted(values, "right"))

    return float(np.corrcoef(ranks(first), ranks(second))[0, 1])


def _print_bands(model: Path, memory: Path, test: Path, bands: list[int], work: Path) -> None:
    entries = polib.pofile(test)
    template = _write_template(test, work / "test.po")
    with untaught(model) as decoder:
        ours = [_forms(entry)[0] for entry in _filled(decoder, template)]
        remembered = _filled(decoder, _write_template(memory, work / "memory.po"))
    plain = [_forms(entry)[0] for entry in _filled(scfgjit.load(model, tm=False), template)]
    systems = ours, plain, _merged(template, memory)
    approved = polib.pofile(memory)
    same = sum(_forms(entry) == _forms(back) for entry, back in zip(approved, remembered))
    print(f"{same:,} of {len(approved):,} approved entries come back byte for byte\n")
    print("| Closest entry | Strings | chrF | With --no-tm | msgmerge |\n|---|---|---|---|---|")
    for band, name in enumerate(_BANDS):
        rows = [row for row in range(len(entries)) if bands[row] == band]
        references = [_forms(entries[row])[0] for row in rows]
        scores = (_chrf([texts[row] for row in rows], references) for texts in systems)
        print(f"| {name} | {len(rows):,} |", " | ".join(f"{score:.1f}" for score in scores), "|")


def _print_confidence(model: Path, pairs: list[Pair]) -> None:
    with untaught(model, confidences=True) as decoder:
        translations = list(decoder.translate_all(source for source, _ in pairs))
    scores = [
        CHRF().sentence_score(translation.text, [reference]).score
        for translation, (_, reference) in zip(translations, pairs)
    ]
    correlation = _rank_correlation([each.confidence or 0 for each in translations], scores)
    print(f"\nOn {len(pairs):,} new strings, confidence and chrF correlate by {correlation:.2f}")


def _corrections_and_kin(decoder: scfgjit.Decoder, pairs: list[Pair]) -> list[tuple[Pair, Pair]]:
    """Choose pairs that the model gets wrong, each with another whose source is close to it."""
    unused = dict(random.Random(0).sample(pairs, len(pairs)))
    chosen: list[tuple[Pair, Pair]] = []
    while unused and len(chosen) < _CORRECTIONS:
        source, target = unused.popitem()
        kin = process.extractOne(source, list(unused), scorer=fuzz.ratio, score_cutoff=_CLOSE)
        if kin and decoder.translate(source).text != target:
            chosen.append(((source, target), (kin[0], unused.pop(kin[0]))))
    return chosen


def _print_corrections(model: Path, memory: Path, pairs: list[Pair], work: Path) -> None:
    with untaught(model) as decoder:
        corrections, kin = zip(*_corrections_and_kin(decoder, pairs))
        sources, references = zip(*kin)

        def score(translator: scfgjit.Decoder) -> float:
            return _chrf([each.text for each in translator.translate_all(sources)], references)

        before = score(decoder)
        for source, target in corrections:
            decoder.learn(source, target)
        held = sum(decoder.translate(source).text == target for source, target in corrections)
        learned = score(decoder)
    enlarged = polib.pofile(memory)
    enlarged.extend(polib.POEntry(msgid=source, msgstr=target) for source, target in corrections)
    enlarged.save(str(work / "enlarged.po"))
    retrained = scfgjit.train(pairs=work / "enlarged.po", output=work / "model")
    print(
        f"{held} of {len(corrections)} corrections hold. Similar strings go from {before:.1f} chrF "
        f"to {learned:.1f}, and to {score(retrained):.1f} by a full training"
    )


def main() -> None:
    """Print the figures of one language."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("model", "memory", "test"):
        parser.add_argument(name, type=Path)
    model, memory, test = vars(parser.parse_args()).values()
    sources = [entry.msgid for entry in polib.pofile(memory)]
    pairs = [(entry.msgid, _forms(entry)[0]) for entry in polib.pofile(test)]
    bands = [_band_of(source, sources) for source, _ in pairs]
    with tempfile.TemporaryDirectory() as work:
        _print_bands(model, memory, test, bands, Path(work))
        _print_confidence(model, [pair for pair, band in zip(pairs, bands) if band > 0])
        far_pairs = [pair for pair, band in zip(pairs, bands) if band == 2]
        _print_corrections(model, memory, far_pairs, Path(work))


if __name__ == "__main__":
    main()
