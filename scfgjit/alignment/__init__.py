"""Word alignment by a Bayesian HMM with fertilities, Gibbs-sampled in both directions at once.

Callers use `rounds.align`.
"""
