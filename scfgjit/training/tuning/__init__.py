"""Fitting a model's weights to a dev set."""
