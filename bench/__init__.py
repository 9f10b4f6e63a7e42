"""Benchmarks: the scripts behind the figures in docs/, and a suite that guards against slowdowns.

Run a script from the top of a checkout, as in `python -m bench.race --help`.

race/            decoding speed at equal model score, against Moses, cdec and Joshua
scaling          start-up, memory, threads, slow sentences, and growth with sentence length
long_sentences   time and memory on real sentences of 20 to 100 words, with no span limit
first_run        the wait for the first commands, while the kernels compile
serving          the throughput, latency and memory of `scfgjit serve`
whole_run        the time, memory and disk of `scfgjit train`, and the model's test score
little_data      chrF and BLEU of models trained on small corpora
quality          BLEU of Hiero and GHKM systems, with the comparisons of two papers
reduction        pruning against binarization
lattices         translating a speech recogniser's lattices against its best paths
consensus        minimum Bayes risk decoding, and word confidences

`pytest bench` runs test_benchmarks.py, and the tests of the race's code.
"""
