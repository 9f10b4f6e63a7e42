"""Rules under weights and an LM: which of them a pattern offers, in what order, at what cost."""
