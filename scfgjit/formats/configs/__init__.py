"""Readers for the configs of Moses, cdec and Joshua, the three tools that we call peers.

A config is read in two steps. `detect.read_config` parses the file into a `Config`, the options
as the user wrote them. `detect.blueprint_of` then turns those into a `Blueprint`, which says what
to load and how to score it. `options.py` lists every option of the peers.
"""
