"""Measure the time and the memory that adding a rule feature to a large model takes.

    python -m bench.rule_features MODEL -o FOLDER --memory MB [--copies N]

With `--copies`, the model's first table of rules is repeated, to make a larger grammar. Linux only.
"""

from __future__ import annotations

import argparse
import multiprocessing
import re
import time
from pathlib import Path

import numpy as np

import scfgjit
from scfgjit.decoding.loading import ModelRequest
from scfgjit.model.spill import Spill
from scfgjit.model.storage import save_model


def letters(rules: scfgjit.Rules) -> np.ndarray:
    return rules.target_sums(len)


def _write_repeated(model: str, copies: int, path: Path) -> None:
    opened = ModelRequest(model).open()
    first, *others = opened.lazy_whole_tables()
    save_model(opened.with_tables([first] * copies + others, Spill(path.parent)), path)
    print(f"{first[0].rule_count * copies:,} rules in {path.stat().st_size / 1e6:,.0f} MB")


def _add_feature(path: Path, memory: int) -> None:
    started = time.process_time()
    scfgjit.compile(path, path.with_stem("extended"), rule_features=[letters], memory=memory)
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(f"{time.process_time() - started:.0f} CPU seconds, and {int(peak_kb) / 1024:,.0f} MB")


def main() -> None:
    """Run each step in a process of its own, so that the peak is that of the feature alone."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--memory", type=int, required=True)
    parser.add_argument("--copies", type=int, default=1)
    options = parser.parse_args()
    options.output.mkdir(exist_ok=True)
    path = options.output / "repeated.scfgjit"
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        pool.apply(_write_repeated, (options.model, options.copies, path))
        pool.apply(_add_feature, (path, options.memory))


if __name__ == "__main__":
    main()
