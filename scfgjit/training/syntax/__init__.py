"""Gets a parse tree for each target sentence, from a file or from a parser, over its tokens."""
