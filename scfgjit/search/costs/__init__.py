"""Scores and orders a grammar's rules under the current weights, limits and LMs.

A *pattern* is a source side with unlabelled gaps. A *bundle* is the rules of a pattern that have
the same labels, on the gaps and on the left-hand side, and so differ only in their targets.

- `weighing.py` scores one rule.
- `listings.py` sorts a pattern's rules into bundles, best first, and applies the table limit.
  `ranking.py` does so for a whole model, `relisting.py` for the patterns of one sentence, and
  `overlay_trie.py` for rules that come with a sentence.
- `table.py` unpacks a pattern's bundles for the first pass. `sequences.py` numbers their labels.
- `choices.py` unpacks a bundle's rules for the second pass.
"""
