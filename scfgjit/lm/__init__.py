"""N-gram language models as compact arrays, and the LM states (*carries*) that the search joins.

`trie.py` numbers the n-grams with the perfect hash of `slots.py`, `rest_costs.py` estimates their
rest costs (what a fragment's first words will gain from a left context), and `tables.py` packs all
that into the byte layout of `entries.py`. The search scores text through `carry.py`.
"""
