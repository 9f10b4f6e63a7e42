"""The decoder's search: from an encoded sentence to its best derivations.

`searcher.py` runs the stages, and is the place to start reading:

1. `parsing/` parses the source into a forest, with estimates in place of the LM.
2. `outside.py` chooses the promising edges of that forest, and divides the effort among them.
3. `second_pass.py`, `beam.py` and `chart.py` search the pruned forest with the LM.
4. `readout.py`, `kbest.py` and `hypergraph.py` extract the results from the chart.

`costs/` scores and orders the rules for both passes. `bilingual/` parses sentence pairs.

All scores are weighted sums of features, so higher is better. Spans are half-open, and they count
the sentence markers: `<s>` is position 0.
"""
