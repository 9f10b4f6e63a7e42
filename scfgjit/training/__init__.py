"""From a parallel text to a tuned model."""
