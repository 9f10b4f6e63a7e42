"""From a sentence to derivations: contexts, forest, beam search and k-best lists."""
