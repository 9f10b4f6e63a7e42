"""Mutated files must end in a result or in one clear line."""
