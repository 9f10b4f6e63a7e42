"""Test BLEU of trained systems, each tuned with several seeds and tested against the first.

    python -m bench.quality STUDY --corpus FOLDER --language de -o DIR

The folder has train, dev and test files for that language and `en`, and `train.align`; GHKM
needs `train.en.trees.gz`. Models have the plain features. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
import re
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.race.runners import scfgjit
from scfgjit.evaluate.metrics import bleu_metric, score_systems
from scfgjit.formats.io.files import read_sentences, write_text
from scfgjit.jobs.workers import Workers
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.parser import Outcome
from scfgjit.training.enrich.pipeline import stages
from scfgjit.training.settings import Enrichment
from scfgjit.training.steps import Steps


class System(NamedTuple):
    name: str
    model: Path
    options: tuple[str, ...] = ()  # for both tuning and decoding
    tuning: tuple[str, ...] = ()
    note: str = ""


class Result(NamedTuple):
    dev_bleu: float
    test_bleu: float
    lines: list[str]


@dataclass(frozen=True)
class Bench:
    corpus: Path
    language: str
    output: Path
    order: int
    jobs: int
    dev_lines: int

    def _text(self, name: str) -> Path:
        if not (self.dev_lines and name.startswith("dev")):
            return self.corpus / name
        if not (path := self.output / name).exists():
            write_text(path, "\n".join(read_sentences(self.corpus / name)[: self.dev_lines]) + "\n")
        return path

    def source(self, part: str) -> Path:
        return self._text(f"{part}.{self.language}")

    def target(self, part: str) -> Path:
        return self._text(f"{part}.en")

    def trained(self, name: str, *options: object) -> Path:
        model = self.output / name / "model.scfgjit"
        if not model.exists():
            scfgjit(
                "train", "--source", self.source("train"), "--target", self.target("train"),
                "--alignment", self.corpus / "train.align", "--order", self.order, "--no-prune",
                "--without", "all", "--threads", self.jobs, "-o", model.parent, *options,
            )  # fmt: skip
        return model

    def ghkm(self, name: str, *options: object) -> Path:
        return self.trained(name, "--target-trees", self.corpus / "train.en.trees.gz", *options)

    def binarized(self, name: str, *options: object) -> Path:
        model = self.output / f"{name}.scfgjit"
        if not model.exists():
            whole = self.ghkm(name, "--max-scope", 0, *options)
            scfgjit("reduce", whole, "--method", "terminal-aware", "-o", model)
        return model

    def outcome(self, system: System, seed: int) -> Result:
        stem = self.output / f"{re.sub(r'[^a-zA-Z0-9]+', '-', system.name)}-{seed}"
        result, weights = stem.with_suffix(".json"), stem.with_suffix(".weights")
        if not result.exists():
            log = scfgjit(
                "tune", system.model, "--source", self.source("dev"), "--reference",
                self.target("dev"), "--seed", seed, "--threads", 1, "-o", weights,
                *system.options, *system.tuning,
            ).stderr  # fmt: skip
            decode = ("decode", system.model, "--weights", weights, *system.options)
            lines = scfgjit(*decode, stdin=self.source("test")).stdout.split("\n")[:-1]
            metric = bleu_metric([read_sentences(self.target("test"))])
            dev = max(map(float, re.findall(r"dev BLEU ([0-9.]+)", log)))
            write_text(result, json.dumps([dev, metric.corpus_score(lines, None).score, lines]))
        return Result(*json.loads(result.read_text()))


def _optimizers(name: str, model: Path) -> list[System]:
    return [System(f"{name}, {o}", model, tuning=("--optimizer", o)) for o in ("mira", "mert")]


def _chung(bench: Bench) -> list[System]:
    """Table 2 of Chung, Fang & Gildea (2011): what is not filtered by scope is binarized."""
    monotone, abc = ("--glue", "monotone"), ("--glue", "abc")
    no_unary, filtered = bench.binarized("no-unary", *abc), bench.ghkm("scope-3", *abc)
    return [
        System("Unary rules, monotone glue", bench.binarized("unary", "--unary"), monotone),
        System("No unary, monotone glue", no_unary, monotone),
        System("No unary, ABC glue", no_unary, abc),
        System("No unary, scope 3, monotone glue", filtered, monotone),
        System("No unary, scope 3, ABC glue", filtered, abc),
        System("No unary, ABC glue, phrases", bench.binarized("phrases", "--phrases", *abc), abc),
    ]


def _enrich(bench: Bench) -> list[System]:
    """The table of Čmejrek, Zhou & Xiang (2009). Each model keeps the rules for dev and test."""
    baseline, listing = bench.trained("hiero"), bench.output / "stages.json"
    if not listing.exists():
        text = read_sentences(bench.source("train")), read_sentences(bench.target("train"))
        steps, notes = Steps(bench.output / "steps"), {}
        for stage in stages(open_model(baseline), *text, Enrichment(), Workers(bench.jobs), steps):
            save_model(stage.model(), bench.output / f"{stage.name}.scfgjit")
            parsed = np.mean(stage.outcomes == Outcome.PARSED)
            notes[stage.name] = f"{parsed:.1%} parsed, {len(stage.new_rules):,} new rules"
        write_text(listing, json.dumps(notes))
    notes = json.loads(listing.read_text())
    enriched = [System(n, bench.output / f"{n}.scfgjit", note=note) for n, note in notes.items()]
    return [System("Baseline", baseline), *enriched]


STUDIES: dict[str, Callable[[Bench], list[System]]] = {
    "hiero": lambda bench: _optimizers("Hiero", bench.trained("hiero")),
    "ghkm": lambda bench: _optimizers("GHKM", bench.ghkm("ghkm")),
    "chung": _chung,
    "enrich": _enrich,
}


def _print_table(bench: Bench, systems: list[System], outcomes: list[list[Result]]) -> None:
    """The bootstrap compares each system's run of median test BLEU."""
    medians = [sorted(runs, key=lambda run: run.test_bleu)[len(runs) // 2] for runs in outcomes]
    tests = score_systems(
        [(system.name, run.lines) for system, run in zip(systems, medians)],
        [read_sentences(bench.target("test"))],
    )
    print("| System | Dev BLEU | Test BLEU | Range | p | |\n" + "|---" * 6 + "|")
    for system, runs, test in zip(systems, outcomes, tests):
        dev, scores = [run.dev_bleu for run in runs], [run.test_bleu for run in runs]
        chance = "" if test.get("bleu_p") is None else f"{test['bleu_p']:.3f}"
        print(
            f"| {system.name} | {statistics.fmean(dev):.2f} | {statistics.fmean(scores):.2f} "
            f"| {min(scores):.1f} to {max(scores):.1f} | {chance} | {system.note} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--language", required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--order", type=int, default=4, help="of the language model")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--dev-lines", type=int, default=0, help="tune on these only; 0 is all")
    parser.add_argument("--jobs", type=int, default=2, help="cores to use")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    bench = Bench(**{field.name: getattr(options, field.name) for field in fields(Bench)})
    systems = STUDIES[options.study](bench)
    with ThreadPoolExecutor(options.jobs) as pool:
        runs = [
            [pool.submit(bench.outcome, system, seed) for seed in range(options.seeds)]
            for system in systems
        ]
    _print_table(bench, systems, [[run.result() for run in own] for own in runs])


if __name__ == "__main__":
    main()
