"""Rules arranged for search: pattern trie, precondition ids, glue and cost tables."""
