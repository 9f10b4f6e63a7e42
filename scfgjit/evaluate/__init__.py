"""Measuring models and translations: scope profiles, BLEU, sweeps and their plots."""
