"""Word alignment by a Bayesian HMM with fertilities, Gibbs-sampled in both directions at once.

`rounds.align` is the way in.
"""
