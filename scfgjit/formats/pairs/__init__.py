"""Readers of sentence pairs in one file: tables, translation memories and gettext catalogues."""
