"""The optional features that training adds to Moses' plain model, one module for each."""
