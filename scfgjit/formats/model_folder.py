"""The names of the files in a model folder."""

COMPILED_NAME = "model.scfgjit"
LEARNED_NAME = "learned.sqlite"  # the learned pairs, once there are any
