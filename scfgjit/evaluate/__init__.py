"""Measure models and translations, for the commands `score`, `scope` and `sweep`.

metrics, scores   BLEU and chrF, significance tests, and warnings when those mean little
profile           a grammar's rules counted by scope and by number of nonterminals
sweep             decoding speed against quality, over a grid of search settings
plots             pictures of profiles and sweeps
generated         a synthetic model of any size, for benchmarks and tests
"""
