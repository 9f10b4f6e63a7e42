"""Read the dev set, on which a model's weights are tuned, and check that it is held out."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import NamedTuple

from scfgjit.formats.io.files import PathLike, read_parallel
from scfgjit.formats.lattices import read_lattice_set
from scfgjit.text.corpus_warnings import overlap_share
from scfgjit.text.numbered import Lines
from scfgjit.training.settings import check_dev_set

# A warning is given if this share of the dev set is in the training text. Some short lines recur
# by chance, but not so many.
_LEAKED_SHARE = 0.2


class DevSet(NamedTuple):
    """Source lines with their reference translations."""

    lines: list[str]
    references: list[list[str]]  # one list for each set of references, parallel to `lines`

    def warn_if_seen(self, source: Lines, target: Lines) -> None:
        """Warn if much of the dev set is in the training text. `target` includes the LM's text."""
        shares = {
            "source": overlap_share(self.lines, source),
            "reference": max(overlap_share(lines, target) for lines in self.references),
        }
        for side, share in shares.items():
            if share >= _LEAKED_SHARE:
                logging.getLogger("scfgjit").warning(
                    f"dev set: {share:.0%} of its {side} is in the training text, so its "
                    "BLEU is inflated and the weights will overfit; hold it out"
                )
                return


def read_dev_set(
    source: PathLike | None, targets: Sequence[PathLike], has_lattices: bool = False
) -> DevSet | None:
    """Read a source file and its files of references. Return None if no files are given."""
    check_dev_set(source, targets)
    if source is None:
        return None
    read = read_lattice_set if has_lattices else read_parallel
    lines, *references = read(source, *targets)
    return DevSet(lines, references)
