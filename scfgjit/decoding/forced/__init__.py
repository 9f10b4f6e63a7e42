"""Forced decoding: the derivations of a translation that is given."""
