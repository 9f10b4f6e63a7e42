"""Bilingual parsing: find the derivations of a given sentence pair, for forced decoding and EM.

The source is parsed first, by the decoder's own parser with nothing pruned. Its *forest* has a node
for each source span and label, and an edge for each way to build a node. That cuts millions of
rules down to thousands, and gives span limits, glue and labels the meaning they have in decoding.
The forest is then intersected with the target sentence:

1. `target_matcher.py` keeps the forest's rules whose target words occur in the target sentence.
2. `intersection.py` and `unary.py` go through the forest bottom-up, and find for each node the
   target spans that it can translate to. `chart.py` holds the result.
3. `sums.py` runs the inside-outside algorithm on that chart.

`parser.py` is the way in from Python.
"""
