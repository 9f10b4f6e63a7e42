"""Reading an input line: tokenised text, raw text, lattices and over-long lines."""
