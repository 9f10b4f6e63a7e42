"""Rules arranged for search: the packed store, the pattern trie and glue."""
