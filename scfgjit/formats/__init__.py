"""Readers and writers of files: rules, LMs, configs, corpora, documents and compiled models."""
