"""Parallel texts as people have them: tables, translation memories and catalogues."""
