"""Reads the binary files of KenLM (Heafield 2011), format version 5, into n-gram tables."""
