"""Test BLEU of trained systems, each tuned with several seeds and tested against the first.

    python -m bench.quality STUDY --corpus FOLDER --language de -o DIR

The folder has train, dev and test files for that language and `en`, and `train.align`; GHKM
needs `train.en.trees.gz`. A second run resumes the first.
"""

from __future__ import annotations

import argparse
import json
import re
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bench.runners import scfgjit
from scfgjit.evaluate.metrics import bleu_metric, score_systems
from scfgjit.formats.text import read_sentences, write_text


class System(NamedTuple):
    name: str
    model: Path
    options: tuple[str, ...] = ()  # for both tuning and decoding
    tuning: tuple[str, ...] = ()
    note: str = ""


class Outcome(NamedTuple):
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

    def source(self, part: str) -> Path:
        return self.corpus / f"{part}.{self.language}"

    def target(self, part: str) -> Path:
        return self.corpus / f"{part}.en"

    def trained(self, name: str, *options: object) -> Path:
        model = self.output / name / "model.scfgjit"
        if not model.exists():
            scfgjit(
                "train", "--source", self.source("train"), "--target", self.target("train"),
                "--alignment", self.corpus / "train.align", "--order", self.order,
                "--threads", self.jobs, "-o", model.parent, *options,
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

    def outcome(self, system: System, seed: int) -> Outcome:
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
        return Outcome(*json.loads(result.read_text()))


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


STUDIES: dict[str, Callable[[Bench], list[System]]] = {
    "hiero": lambda bench: _optimizers("Hiero", bench.trained("hiero")),
    "ghkm": lambda bench: _optimizers("GHKM", bench.ghkm("ghkm")),
    "chung": _chung,
}


def _print_table(bench: Bench, systems: list[System], outcomes: list[list[Outcome]]) -> None:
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
    parser.add_argument("--jobs", type=int, default=2, help="cores to use")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    bench = Bench(options.corpus, options.language, options.output, options.order, options.jobs)
    systems = STUDIES[options.study](bench)
    with ThreadPoolExecutor(options.jobs) as pool:
        runs = [
            [pool.submit(bench.outcome, system, seed) for seed in range(options.seeds)]
            for system in systems
        ]
    _print_table(bench, systems, [[run.result() for run in own] for own in runs])


if __name__ == "__main__":
    main()
