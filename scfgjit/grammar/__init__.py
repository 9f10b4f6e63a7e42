"""A model's rules in the form that the search reads: packed into bytes, and indexed by a trie."""
