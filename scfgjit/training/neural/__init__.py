"""Training the Transformer that rescores k-best lists (`scfgjit/neural/`), and weighing it."""
