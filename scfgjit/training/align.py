"""Word alignment, by the eflomal model in the library sil-thot."""

from __future__ import annotations

from typing import Any

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.extraction.corpus import Corpus
from scfgjit.jobs.workers import Progress

_SEED = 1
_SAMPLERS = 2  # fixed, so that the result does not depend on the number of cores


def _one_way(source: Ragged, target: Ragged, progress: Progress) -> list[Any]:
    from thot.alignment import EflomalAlignmentModel

    model = EflomalAlignmentModel()
    model.seed, model.num_samplers, model.deterministic = _SEED, _SAMPLERS, True
    model.emit_training_alignments = True
    for row in range(len(source)):
        model.add_sentence_pair(list(map(str, source.row(row))), list(map(str, target.row(row))))
    model.start_training()
    rounds = model.scheduled_iterations
    for _ in progress(range(rounds), "alignment rounds", rounds):
        model.train()
    model.end_training()
    return [model.get_training_alignment(row)[1] for row in range(len(source))]


def align(corpus: Corpus, symmetrize: str, progress: Progress) -> str:
    """The text of an alignment file, with an empty line for each pair that is skipped."""
    forward = _one_way(corpus.source, corpus.target, progress)
    backward = _one_way(corpus.target, corpus.source, progress)
    lines = [""] * corpus.line_count
    for number, links, other in zip(corpus.lines.tolist(), forward, backward):
        other.transpose()
        getattr(links, symmetrize.replace("-", "_").replace("intersection", "intersect"))(other)
        lines[number] = " ".join(f"{s}-{t}" for s, t in np.argwhere(links.to_numpy()).tolist())
    return "".join(f"{line}\n" for line in lines)
