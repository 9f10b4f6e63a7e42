"""Reading parse trees: Penn brackets, Moses' XML, and the dependencies of CoNLL-U."""
