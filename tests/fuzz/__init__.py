"""A fuzzer for the parsers: a mutated file must either be read or be refused in one line."""
