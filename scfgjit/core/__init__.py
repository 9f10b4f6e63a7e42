"""The base of all other packages: the kernel compiler, flat containers, shared types and errors."""
