"""Word alignment: a Bayesian HMM with fertilities, sampled in both directions at once."""
