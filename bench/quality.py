"""Train several systems on one corpus, and compare their test BLEU over several tuning seeds.

    python -m bench.quality STUDY --corpus FOLDER --language de -o DIR

hiero, ghkm    one model of that kind, tuned by MIRA and by MERT
chung          GHKM grammars and glue rules, as in Table 2 of Chung, Fang & Gildea (2011)
enrich         a Hiero model after each stage of `scfgjit enrich`

With `--language de`, FOLDER has train.de, dev.de and test.de, and the same for en. It may have
train.align. Syntax needs train.en.trees.gz. The models have only the features that Moses has. Each
system is tested for significance against the first. A second run resumes the first.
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

from bench.processes import run_scfgjit
from scfgjit.evaluate.metrics import bleu_metric, score_systems
from scfgjit.formats.io.files import read_sentences, write_text
from scfgjit.jobs.workers import Workers
from scfgjit.model.spill import Spill
from scfgjit.model.storage import open_model, save_model
from scfgjit.search.bilingual.parser import Outcome
from scfgjit.training.enrich.pipeline import enrichment_stages
from scfgjit.training.settings import Enrichment
from scfgjit.training.steps import Steps


class System(NamedTuple):
    """A row of the table: an untuned model, and the flags to run it with."""

    name: str
    model: Path
    flags: tuple[str, ...] = ()  # for both tuning and decoding
    tuning_flags: tuple[str, ...] = ()
    note: str = ""  # for the table's last column


class Result(NamedTuple):
    """The outcome of tuning a system with one seed."""

    dev_bleu: float
    test_bleu: float
    lines: list[str]  # the translations of the test set


@dataclass(frozen=True)
class Experiment:
    """A corpus, and a folder for the models made from it. What the folder has is reused."""

    corpus: Path
    language: str
    output: Path
    order: int  # of the language model
    jobs: int
    dev_lines: int  # how many lines of the dev set to tune on; 0 is all
    passes: int  # of EM, before new rules are proposed
    pruned: bool  # whether `train` may prune the rules

    def _text(self, name: str) -> Path:
        """Return the path of a corpus file, or of a shortened copy if `dev_lines` applies."""
        if not (self.dev_lines and name.startswith("dev")):
            return self.corpus / name
        path = self.output / name
        if not path.exists():
            write_text(path, "\n".join(read_sentences(self.corpus / name)[: self.dev_lines]) + "\n")
        return path

    def source(self, part: str) -> Path:
        return self._text(f"{part}.{self.language}")

    def target(self, part: str) -> Path:
        return self._text(f"{part}.en")

    def train(self, name: str, *options: object) -> Path:
        """Train an untuned model, Hiero unless the options say otherwise. Return its file."""
        model = self.output / name / "model.scfgjit"
        if not self.pruned:
            options = (*options, "--no-prune")
        if (alignment := self.corpus / "train.align").exists():
            options = (*options, "--alignment", alignment)
        if not model.exists():
            run_scfgjit(
                "train", "--source", self.source("train"), "--target", self.target("train"),
                "--order", self.order, "--without", "all", "--threads", self.jobs,
                "-o", model.parent, *options,
            )  # fmt: skip
        return model

    def train_ghkm(self, name: str, *options: object) -> Path:
        return self.train(name, "--target-trees", self.corpus / "train.en.trees.gz", *options)

    def train_binarized(self, name: str, *options: object) -> Path:
        """Train a GHKM model with rules of any scope, and binarize it. Return its file."""
        model = self.output / f"{name}.scfgjit"
        if not model.exists():
            unbinarized = self.train_ghkm(name, "--max-scope", 0, *options)
            run_scfgjit("reduce", unbinarized, "--method", "terminal-aware", "-o", model)
        return model

    def tune_and_test(self, system: System, seed: int) -> Result:
        stem = self.output / f"{re.sub(r'[^a-zA-Z0-9]+', '-', system.name)}-{seed}"
        result_path, weights = stem.with_suffix(".json"), stem.with_suffix(".weights")
        if not result_path.exists():
            log = run_scfgjit(
                "tune", system.model, "--source", self.source("dev"), "--reference",
                self.target("dev"), "--seed", seed, "--threads", 1, "-o", weights,
                *system.flags, *system.tuning_flags,
            ).stderr  # fmt: skip
            decode = ("decode", system.model, "--weights", weights, *system.flags)
            lines = run_scfgjit(*decode, stdin=self.source("test")).stdout.split("\n")[:-1]
            metric = bleu_metric([read_sentences(self.target("test"))])
            dev_bleu = max(map(float, re.findall(r"dev BLEU ([0-9.]+)", log)))
            test_bleu = metric.corpus_score(lines, None).score
            write_text(result_path, json.dumps(Result(dev_bleu, test_bleu, lines)))
        return Result(*json.loads(result_path.read_text()))


def _with_each_optimizer(name: str, model: Path) -> list[System]:
    return [
        System(f"{name}, {optimizer}", model, tuning_flags=("--optimizer", optimizer))
        for optimizer in ("mira", "mert")
    ]


def _chung_systems(experiment: Experiment) -> list[System]:
    """Build the systems of Table 2 of Chung, Fang & Gildea (2011).

    A grammar that is not pruned to scope 3 is binarized. ABC glue may also swap its pieces.
    """
    monotone, abc = ("--glue", "monotone"), ("--glue", "abc")
    no_unary = experiment.train_binarized("no-unary", *abc)
    scope_3 = experiment.train_ghkm("scope-3", *abc)
    unary = experiment.train_binarized("unary", "--unary")
    phrases = experiment.train_binarized("phrases", "--phrases", *abc)
    return [
        System("Unary rules, monotone glue", unary, monotone),
        System("No unary, monotone glue", no_unary, monotone),
        System("No unary, ABC glue", no_unary, abc),
        System("No unary, scope 3, monotone glue", scope_3, monotone),
        System("No unary, scope 3, ABC glue", scope_3, abc),
        System("No unary, ABC glue, phrases", phrases, abc),
    ]


def _enrichment_systems(experiment: Experiment) -> list[System]:
    """Build the systems of Čmejrek, Zhou & Xiang (2009): a baseline, then EM and new rules."""
    baseline = experiment.train("hiero")
    notes_path = experiment.output / "stages.json"
    if not notes_path.exists():
        source = read_sentences(experiment.source("train"))
        target = read_sentences(experiment.target("train"))
        steps = Steps(experiment.output / "steps")
        workers = Workers(experiment.jobs)
        notes = {}
        enrichment = Enrichment(passes=experiment.passes)
        middle_passes = {f"EM {number}" for number in range(1, experiment.passes - 1)}
        for stage in enrichment_stages(
            open_model(baseline), source, target, enrichment, workers, steps
        ):
            if stage.name in middle_passes:
                continue
            save_model(
                stage.model(Spill(steps.folder)), experiment.output / f"{stage.name}.scfgjit"
            )
            parsed = np.mean(stage.outcomes == Outcome.PARSED)
            notes[stage.name] = f"{parsed:.1%} parsed, {len(stage.new_rules):,} new rules"
        write_text(notes_path, json.dumps(notes))
    notes = json.loads(notes_path.read_text())
    enriched = [
        System(name, experiment.output / f"{name}.scfgjit", note=note)
        for name, note in notes.items()
    ]
    return [System("Baseline", baseline), *enriched]


STUDIES: dict[str, Callable[[Experiment], list[System]]] = {
    "hiero": lambda experiment: _with_each_optimizer("Hiero", experiment.train("hiero")),
    "ghkm": lambda experiment: _with_each_optimizer("GHKM", experiment.train_ghkm("ghkm")),
    "chung": _chung_systems,
    "enrich": _enrichment_systems,
}


def _print_table(
    experiment: Experiment, systems: list[System], results: list[list[Result]]
) -> None:
    """Print a row for each system, given its results by seed.

    The p-value is from a paired bootstrap between the runs with the median test BLEU.
    """
    medians = [sorted(runs, key=lambda run: run.test_bleu)[len(runs) // 2] for runs in results]
    tests = score_systems(
        [(system.name, run.lines) for system, run in zip(systems, medians)],
        [read_sentences(experiment.target("test"))],
    )
    print("| System | Dev BLEU | Test BLEU | Range | p | |\n" + "|---" * 6 + "|")
    for system, runs, test in zip(systems, results, tests):
        dev_bleu = statistics.fmean(run.dev_bleu for run in runs)
        scores = [run.test_bleu for run in runs]
        p_value = "" if test.get("bleu_p") is None else f"{test['bleu_p']:.3f}"
        print(
            f"| {system.name} | {dev_bleu:.2f} | {statistics.fmean(scores):.2f} "
            f"| {min(scores):.1f} to {max(scores):.1f} | {p_value} | {system.note} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--corpus", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--language", required=True, help="the code of the source language")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    parser.add_argument("--order", type=int, default=4, help="of the language model")
    parser.add_argument("--seeds", type=int, default=3, help="tunings of each system")
    parser.add_argument("--dev-lines", type=int, default=0, help="dev lines to tune on; 0 is all")
    parser.add_argument("--passes", type=int, default=2, help="of EM, for the study `enrich`")
    parser.add_argument("--pruned", action="store_true", help="prune rules, as `train` does")
    parser.add_argument("--jobs", type=int, default=2, help="cores to use")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    experiment = Experiment(
        **{field.name: getattr(options, field.name) for field in fields(Experiment)}
    )
    systems = STUDIES[options.study](experiment)
    with ThreadPoolExecutor(options.jobs) as pool:
        futures = [
            [pool.submit(experiment.tune_and_test, system, seed) for seed in range(options.seeds)]
            for system in systems
        ]
    results = [[future.result() for future in by_seed] for by_seed in futures]
    _print_table(experiment, systems, results)


if __name__ == "__main__":
    main()
