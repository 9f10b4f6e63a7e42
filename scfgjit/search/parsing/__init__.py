"""The first pass of the search: parsing the source into a forest, without LM states.

CKY+ grows dotted rules span by span, matching words and labels together. This parser follows
Hopkins & Langmead (2010) instead, and needs no binarization. `placements.py` first matches the
words of every rule against the whole input. Then `first_pass.py` visits the spans, and
`contexts.py` chooses the remaining borders and the labels of the gaps. `forest.py` defines the
result, and `source_parser.py` is the way in from Python.
"""
