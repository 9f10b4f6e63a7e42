"""Reading and writing language model files: ARPA text and KenLM's binaries."""
