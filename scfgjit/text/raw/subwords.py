"""Learns and applies a subword model: SentencePiece's unigram model (Kudo 2018).

It cuts words into pieces, and also the unbroken runs of scripts such as Chinese. A model stores its
pieces as plain text in `Spelling.subword_scores`, one on each line with its log probability:

    ▁hund -3.125
    e -4.500
"""

from __future__ import annotations

import bisect
import io
import itertools
import math
import struct
from collections.abc import Callable, Mapping

import regex
import sentencepiece

WORD_START = "▁"  # stands before the first piece of a word, in a script that has spaces

_MAX_PIECE_LENGTH = 16  # in characters
_MAX_TRAINING_WORD_LENGTH = 200  # pieces are learned from only the start of a longer word or run
_GRAPHEME = regex.compile(r"\X")  # a letter with its combining marks
_COMBINING_OR_INVISIBLE = regex.compile(r"[\p{M}\p{Cf}]")

# The wire types of protocol buffers, and SentencePiece's numbers for two types of piece.
_VARINT, _LENGTH_DELIMITED, _FLOAT = 0, 2, 5
_NORMAL_PIECE, _UNKNOWN_PIECE = 1, 2


def learn_pieces(counts: Mapping[str, int], size: int) -> str:
    """Learn about `size` pieces, besides all single characters, from words and their counts.

    The result is the text that `Spelling.subword_scores` holds.
    """
    model = io.BytesIO()
    rows = (
        f"{word[:_MAX_TRAINING_WORD_LENGTH]}\t{count}" for word, count in sorted(counts.items())
    )
    alphabet = set[str]().union(*counts)
    # The words are tokenised and normalised already, so the library must change nothing in them.
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=rows, model_writer=model, input_format="tsv",
        vocab_size=size + len(alphabet) + 1, hard_vocab_limit=False,
        character_coverage=1.0, normalization_rule_name="identity", add_dummy_prefix=False,
        remove_extra_whitespaces=False, split_by_unicode_script=False, split_by_number=False,
        max_sentencepiece_length=_MAX_PIECE_LENGTH, bos_id=-1, eos_id=-1, num_threads=1,
        minloglevel=2,
    )  # fmt: skip
    processor = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())
    piece_ids = range(1, len(processor))  # 0 is <unk>
    return "\n".join(f"{processor.id_to_piece(n)} {processor.get_score(n):.3f}" for n in piece_ids)


def _proto_key(field_number: int, wire_type: int) -> bytes:
    return bytes([field_number << 3 | wire_type])


def _proto_bytes(field_number: int, content: bytes) -> bytes:
    """Encode a field that is a string or a message, of fewer than 128 bytes."""
    return _proto_key(field_number, _LENGTH_DELIMITED) + bytes([len(content)]) + content


def _proto_int(field_number: int, value: int) -> bytes:
    """Encode a field that is a flag or a number below 128."""
    return _proto_key(field_number, _VARINT) + bytes([value])


def _proto_piece(piece: str, score: float, piece_type: int) -> bytes:
    """Encode one entry of `ModelProto.pieces` (field 1): its text (1), score (2) and type (3)."""
    score_field = _proto_key(2, _FLOAT) + struct.pack("<f", score)
    return _proto_bytes(
        1, _proto_bytes(1, piece.encode()) + score_field + _proto_int(3, piece_type)
    )


def _model_proto(pieces: str) -> bytes:
    """Build SentencePiece's protocol buffer (`ModelProto`) from `Spelling.subword_scores`.

    A model's file holds only that text, so the library never parses bytes that came from a file.
    """
    scores = {piece: float(score) for piece, score in map(str.split, pieces.split("\n"))}
    for piece, score in scores.items():
        if len(piece) > _MAX_PIECE_LENGTH or "\0" in piece or not math.isfinite(score):
            raise ValueError("subwords")
    # The library requires an unknown piece. No real piece has a blank, so this name is free.
    fields = [_proto_piece(" unknown", 0.0, _UNKNOWN_PIECE)]
    fields += (_proto_piece(piece, score, _NORMAL_PIECE) for piece, score in scores.items())
    # The `normalizer_spec`: its name, then `add_dummy_prefix` and `remove_extra_whitespaces` off.
    fields.append(
        _proto_bytes(3, _proto_bytes(1, b"identity") + _proto_int(3, 0) + _proto_int(4, 0))
    )
    return b"".join(fields)


class Segmenter:
    """Cuts text by a subword model, or into single letters if there is none.

    `pieces` is the text of `Spelling.subword_scores`, and may be empty. The pieces were learned
    from *folded* text, which `fold` had lower-cased and normalised.
    """

    def __init__(self, pieces: str, fold: Callable[[str], str]) -> None:
        self._fold = fold
        self._model = None
        if pieces:
            self._model = sentencepiece.SentencePieceProcessor(model_proto=_model_proto(pieces))

    def cut(self, text: str, prefix: str = "") -> list[str]:
        """Return pieces that add up to `text`. No accent or vowel sign is parted from its letter.

        The model sees `prefix`, which is `WORD_START` or nothing, before the folded text.
        """
        if self._model is None:
            return list(_GRAPHEME.findall(text))
        folded = self._fold(text)
        has_marks = not text.isascii() and _COMBINING_OR_INVISIBLE.search(text)
        if len(folded) == len(text) and not has_marks:
            cuts = self._piece_ends(folded, prefix)
        else:
            cuts = self._piece_ends_by_grapheme(text, prefix)
        inner = sorted({cut for cut in cuts if 0 < cut < len(text)})
        return [text[first:end] for first, end in zip([0, *inner], [*inner, len(text)])]

    def _piece_ends(self, folded: str, prefix: str) -> list[int]:
        """Return the offset in a folded text at which each of its pieces ends."""
        assert self._model is not None
        lengths = map(len, self._model.encode(prefix + folded, out_type=str))
        return [end - len(prefix) for end in itertools.accumulate(lengths)]

    def _piece_ends_by_grapheme(self, text: str, prefix: str) -> list[int]:
        """Return where the pieces end in an unfolded text, each at the end of a grapheme.

        Graphemes are folded one by one, so that offsets map back even if their lengths change.
        """
        graphemes = _GRAPHEME.findall(text)
        folds = [self._fold(letter) if letter[0].isprintable() else "" for letter in graphemes]
        folded_borders = list(itertools.accumulate(map(len, folds), initial=0))
        text_borders = list(itertools.accumulate(map(len, graphemes), initial=0))
        return [
            text_borders[min(bisect.bisect_left(folded_borders, end), len(graphemes))]
            for end in self._piece_ends("".join(folds), prefix)
        ]
