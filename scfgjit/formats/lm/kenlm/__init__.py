"""The binary files of KenLM (Heafield 2011), format version 5, listed as n-gram tables."""
