"""Words and unspaced runs in pieces, by a unigram model of SentencePiece (Kudo 2018)."""

from __future__ import annotations

import bisect
import io
import itertools
import math
import struct
from collections.abc import Callable, Mapping

import regex
import sentencepiece

START = "▁"  # before the first piece of a word, in a script that has spaces

_LONGEST_PIECE = 16
_CLUSTER = regex.compile(r"\X")
_NEEDS_CLUSTERS = regex.compile(r"[\p{M}\p{Cf}]").search
_NORMAL, _UNKNOWN = 1, 2  # kinds of piece


def learn_pieces(counts: Mapping[str, int], size: int) -> str:
    """About `size` pieces, beside single characters, in the form of `Spelling.pieces`."""
    model = io.BytesIO()
    rows = (f"{word[:200]}\t{count}" for word, count in sorted(counts.items()))
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=rows, model_writer=model, input_format="tsv",
        vocab_size=size + len(set().union(*counts)) + 1, hard_vocab_limit=False,
        character_coverage=1.0, normalization_rule_name="identity", add_dummy_prefix=False,
        remove_extra_whitespaces=False, split_by_unicode_script=False, split_by_number=False,
        max_sentencepiece_length=_LONGEST_PIECE, bos_id=-1, eos_id=-1, num_threads=1, minloglevel=2,
    )  # fmt: skip
    found = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
    return "\n".join(
        f"{found.id_to_piece(n)} {found.get_score(n):.3f}" for n in range(1, len(found))
    )


def _field(number: int, content: bytes) -> bytes:
    """Of a protocol buffer, with fewer than 128 bytes."""
    return bytes([number << 3 | 2, len(content)]) + content


def _serialised(pieces: str) -> bytes:
    """Models hold only text, and the library reads nothing but what is built from that here."""
    scores = {piece: float(score) for piece, score in map(str.split, pieces.split("\n"))}
    if not all(
        len(p) <= _LONGEST_PIECE and "\0" not in p and math.isfinite(s) for p, s in scores.items()
    ):
        raise ValueError("subwords")
    rows = [(" unknown", 0.0, _UNKNOWN), *((*row, _NORMAL) for row in scores.items())]
    listed = (
        _field(1, _field(1, piece.encode()) + struct.pack("<Bf2B", 2 << 3 | 5, score, 3 << 3, kind))
        for piece, score, kind in rows
    )
    as_it_is = bytes([3 << 3, 0, 4 << 3, 0])  # no space is added or removed
    return b"".join(listed) + _field(3, _field(1, b"identity") + as_it_is)


class Segmenter:
    """Without pieces, it cuts between all characters."""

    def __init__(self, pieces: str, fold: Callable[[str], str]) -> None:
        self._fold, self._model = fold, None
        if pieces:
            self._model = sentencepiece.SentencePieceProcessor(model_proto=_serialised(pieces))

    def cut(self, text: str, start: str = "") -> list[str]:
        """Pieces that add up to the text. No accent or vowel sign is parted from its letter."""
        if self._model is None:
            return list(_CLUSTER.findall(text))
        folded, units = self._fold(text), None
        if len(folded) != len(text) or (not text.isascii() and _NEEDS_CLUSTERS(text)):
            units = _CLUSTER.findall(text)
            folds = [self._fold(unit) * (unit[0].isprintable()) for unit in units]
            folded = "".join(folds)
        lengths = map(len, self._model.encode(start + folded, out_type=str))
        cuts = [end - len(start) for end in itertools.accumulate(lengths)]
        if units is not None:
            borders = list(itertools.accumulate(map(len, folds), initial=0))
            places = list(itertools.accumulate(map(len, units), initial=0))
            cuts = [places[min(bisect.bisect_left(borders, cut), len(units))] for cut in cuts]
        inner = sorted({cut for cut in cuts if 0 < cut < len(text)})
        return [text[first:end] for first, end in zip([0, *inner], [*inner, len(text)])]
