"""What extraction, a pass of EM and a whole GHKM run cost, each in a fresh process. Linux only.

    python -m bench.training {extraction,em,ghkm} --corpus FOLDER --language de

The folder has `train.align`, and train files for that language and `en`. `ghkm` also needs dev
files, and `train.en.trees.gz`.
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bench.race.runners import scfgjit
from scfgjit.core.rule_table import Symbols
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.extraction.corpus import usable_pairs
from scfgjit.extraction.links import read_links
from scfgjit.extraction.sentences import read_text
from scfgjit.formats.io.files import read_lines, read_sentences
from scfgjit.jobs.memory import Budget
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.model.storage import open_model
from scfgjit.search.bilingual.parser import Outcome, Parser
from scfgjit.training.enrich.em import Em
from scfgjit.training.enrich.pipeline import first_em
from scfgjit.training.rules import Job, Plan, extracted_parts
from scfgjit.training.settings import Enrichment, Extraction, Training
from scfgjit.training.steps import Steps

Files = tuple[Path, Path, Path]  # source, target and alignment

SAMPLE = 256  # pairs of each range of lengths


def _timed(name: str, job: Callable[[], object]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    job()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name}: {cpu:.1f} s of CPU, {wall:.1f} s, peak {peak:.0f} MB", flush=True)


def _in_new_process(function: Callable[..., None], *arguments: object) -> None:
    process = multiprocessing.get_context("spawn").Process(target=function, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        raise SystemExit(process.exitcode)


def _extract(name: str, files: Files) -> None:
    def extract(folder: str) -> None:
        words, limits = Symbols().words, (Training.max_length, Training.max_ratio)
        source, target = (read_text(path, words) for path in files[:2])
        corpus = usable_pairs(files[0], source, target, words, *limits)
        job = Job(corpus, read_links(files[2], corpus), [0, 1, 2, 3], Workers(thread_count(0)))
        Plan(job, None, Extraction(), 0).run(Path(folder), Budget().share())

    with tempfile.TemporaryDirectory() as folder:
        _timed(name, lambda: extract(folder))
        print(f"{sum(map(len, extracted_parts(Path(folder)))):,} rules kept")


def _copied(
    path: Path, scratch: Path, copies: int, has_words: bool, end: int | None = None
) -> Path:
    """Each copy has words of its own, so ten copies give ten times the rules."""
    lines = list(itertools.islice(read_lines(path), end))
    with open(copy := scratch / path.name.removesuffix(".gz"), "w", encoding="utf-8") as file:
        for number in range(copies):
            marked = (" ".join(f"{word}#{number}" for word in line.split()) for line in lines)
            file.writelines(f"{line}\n" for line in (marked if has_words else lines))
    return copy


def _copies(files: Files, scratch: Path, copies: int, end: int | None = None) -> Files:
    source, target, links = (
        _copied(path, scratch, copies, path != files[2], end) for path in files
    )
    return source, target, links


def extraction(files: Files, scratch: Path) -> None:
    for name, copies, end in (("warm-up", 1, 100), ("once", 1, None), ("ten times", 10, None)):
        _in_new_process(_extract, name, _copies(files, scratch, copies, end))


def ghkm(files: Files, scratch: Path) -> None:
    """Ten copies, from text to a tuned model. Of a tree's words only their number matters."""
    source, target, links = _copies(files, scratch, 10)
    trees = _copied(files[1].with_suffix(".en.trees.gz"), scratch, 10, False)
    dev = [_copied(path.with_stem("dev"), scratch, 1, True) for path in files[:2]]
    done = scfgjit(
        "train", "--source", source, "--target", target, "--alignment", links,
        "--target-trees", trees, "--dev-source", dev[0], "--dev-target", dev[1],
        "--iterations", 2, "--memory", 2000, "-o", scratch / "model",
    )  # fmt: skip
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{done.stdout}peak {peak:.0f} MB")


def _passes(files: Files, scratch: Path) -> None:
    model, workers = open_model(scratch / "model.scfgjit"), Workers(thread_count(0))
    source, target = map(read_sentences, files[:2])
    em = first_em(model, source, target, Enrichment(), workers, Steps(scratch / "em"))
    counts = em.run("first", None)
    _timed(f"one pass over {len(source):,} pairs", lambda: em.run("second", counts))
    print(f"parsed: {np.mean(em.run('second', counts).outcomes == Outcome.PARSED):.1%}")
    _by_length(em, em.maximize(counts)[0])


def _by_length(em: Em, scores: np.ndarray) -> None:
    space, lexicon, pairs = em.model.search_space(), Lexicon(em.model), em.pairs
    parser = Parser(space, scores, em.parsing)

    def parse(row: int) -> Outcome:
        return parser.parse(lexicon.encode(pairs.source[row]), pairs.framed_target(row), True)

    lengths = pairs.source.numbers.lengths()
    for low in range(0, min(lengths.max(), Enrichment.max_length), 10):
        rows = np.flatnonzero((low < lengths) & (lengths <= low + 10))[:SAMPLE].tolist()
        started = time.process_time()
        parsed = sum(parse(row) == Outcome.PARSED for row in rows)
        if rows:
            each = 1000 * (time.process_time() - started) / len(rows)
            print(f"{low + 1} to {low + 10} words: {each:.1f} ms, {parsed} of {len(rows)} parsed")


def em(files: Files, scratch: Path) -> None:
    scfgjit(
        "train", "--source", files[0], "--target", files[1], "--alignment", files[2], "-o", scratch
    )
    _in_new_process(_passes, files, scratch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = {"extraction": extraction, "em": em, "ghkm": ghkm}
    parser.add_argument("step", choices=steps)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--language", required=True)
    options = parser.parse_args()
    source, target, links = (
        options.corpus / f"train.{end}" for end in (options.language, "en", "align")
    )
    with tempfile.TemporaryDirectory() as scratch:
        steps[options.step]((source, target, links), Path(scratch))


if __name__ == "__main__":
    main()
