"""Write a model in the formats of Moses, cdec or Joshua (the *peers*), for `scfgjit export`.

The aim is that the peer gives each derivation the score that scfgjit gives it. `parts` does the
work that all peers share, `spellings` respells names that a peer would misread, and each peer's
module writes its files and its config.
"""
