"""The pipeline for raw text: tokenising, truecasing and subwords, and their reverse.

It takes the place of Moses' tokeniser, truecaser and detokeniser, and has no rules for particular
languages. `learning.py` learns what it needs from the training text, `pipeline.py` turns a line
into a model's tokens, and `writing.py` turns the search's output back into text.
"""
