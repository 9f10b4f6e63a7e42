"""The first pass of the search: parsing the source into a forest, without LM states.

As in Hopkins & Langmead (2010), the rules are not binarized, and their words are matched first.

- `placements.py` matches the words of every rule against the whole input.
- `first_pass.py` visits the spans, and finds the best score of each label there. `tails.py` applies
  the rules and `runs.py` scores adjacent gaps. Both work on the rows of scores in `rows.py`.
- `edges.py` recovers from those rows the rule applications that a later stage asks for.
- `forest.py` defines the result, and `source_parser.py` is the way in from Python.

docs/architecture.md has a worked example of the rows.
"""
