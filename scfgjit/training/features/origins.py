"""The optional feature `origins`: mark each rule with the corpus files that it was seen in.

`Corpus1` is 1 for a rule that the first file gives, and so on, so tuning learns which files to
trust. Extraction computes the values, from the file number of each sentence pair.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scfgjit.training.features.base import OptionalFeature
from scfgjit.training.rules import ExtractionJob

_MAX_FEATURES = 16  # any later files share the last feature


class Origins(OptionalFeature):
    """Adds an indicator feature for each file, if the corpus has several."""

    def applies(self) -> bool:
        return len(self.texts.file_sizes) > 1

    def extend_extraction(self, job: ExtractionJob) -> ExtractionJob:
        file_sizes = self.texts.file_sizes
        # An origin is the index of a feature. `file_sizes` counts each file's lines, and
        # `corpus.lines` picks out the lines that training has not skipped.
        file_origins = np.minimum(np.arange(len(file_sizes)), _MAX_FEATURES - 1)
        pair_origins = file_origins.repeat(file_sizes)[self.texts.corpus.lines]
        names = [f"Corpus{origin + 1}" for origin in range(pair_origins.max() + 1)]
        return replace(
            job,
            feature_ids=job.feature_ids + self.symbols.features.intern_all(names),
            # Extraction sees the corpus once for each word alignment of it.
            origins=np.tile(pair_origins, job.alignment_count),
        )


FEATURE = Origins
