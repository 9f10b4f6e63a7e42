"""The last step of decoding: gives each candidate of a k-best list its text."""

from __future__ import annotations

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.input.line_reader import InputLine
from scfgjit.decoding.joining import first_of_each_text
from scfgjit.decoding.kbest_list import KBestList, OutputText
from scfgjit.decoding.rescoring.calibration import confidences_of, sentence_confidence
from scfgjit.decoding.rescoring.evidence import word_evidence
from scfgjit.search.budget import Cancelled, Signal

_CONFIDENCE_DIGITS = 4


def write_texts(
    kbest: KBestList, line: InputLine, explainer: Explainer, distinct: bool, cancellation: Signal
) -> KBestList:
    """Return the list with its `outputs` filled in.

    Different tokens can give the same raw text, so with `distinct` the list may get shorter.
    """
    if explainer.lexicon.pipeline:  # a model of raw text, whose output is detokenised and recased
        # The raw text pipeline is slow to import, and a model of tokenised text needs none of it.
        from scfgjit.decoding.input.raw_lines import write_raw

        outputs = []
        for candidate in kbest:
            if cancellation.is_set:
                raise Cancelled
            outputs.append(OutputText(*write_raw(explainer, line.raw_source, candidate)))
        kbest = kbest.with_outputs(outputs)
        if distinct:
            texts = [output.text for output in kbest.outputs]
            kbest = kbest.take(first_of_each_text(range(len(kbest)), texts))
    else:
        texts = [explainer.token_text(kbest.derivations(rank)) for rank in range(len(kbest))]
        kbest = kbest.with_outputs(list(map(OutputText, texts)))
    return _with_word_confidences(kbest, explainer) if kbest.token_confidences else kbest


def _with_word_confidences(kbest: KBestList, explainer: Explainer) -> KBestList:
    """Return the list with a confidence for each word of each text, made from its tokens'."""
    outputs = []
    weights = explainer.model.recipe.confidence_weights
    for candidate, output, agreements in zip(kbest, kbest.outputs, kbest.token_confidences):
        confidences = confidences_of(word_evidence(explainer, candidate, agreements), weights)
        rounded = confidences.round(_CONFIDENCE_DIGITS).tolist()
        overall = round(sentence_confidence(output.text, rounded), _CONFIDENCE_DIGITS)
        outputs.append(output._replace(confidences=rounded, confidence=overall))
    return kbest.with_outputs(outputs)
