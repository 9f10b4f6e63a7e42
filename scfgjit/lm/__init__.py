"""N-gram language models as arrays, and the carries that kernels join."""
