"""Building a model, and storing it."""
